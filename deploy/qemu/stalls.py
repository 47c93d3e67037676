"""Says when the guest itself is to blame for a silence. It runs beside the checks.

Linux hands on a serial port's input, and a pty's, in a kernel thread of normal priority. That
thread can be kept waiting by any real-time process; a timer of this process cannot.
"""

import os
import select
import time
import tty

NOTABLE_S = 0.25
PERIOD_S = 0.1


def tell(what, late_s):
    if late_s > NOTABLE_S:
        print(f"stall  [{time.monotonic():6.1f}] {what} for {late_s:.2f} s", flush=True)


def main():
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(60))
    far, near = os.openpty()
    tty.setraw(near)
    while True:
        began = time.monotonic()
        time.sleep(PERIOD_S)
        woke = time.monotonic()
        os.write(far, b"x")
        select.select([near], [], [])
        os.read(near, 1)
        arrived = time.monotonic()
        tell("the whole guest stood still", woke - began - PERIOD_S)
        tell("the kernel held a pty's input", arrived - woke)


if __name__ == "__main__":
    main()
