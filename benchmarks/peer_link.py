"""The largest state over real sockets: two network namespaces, 100 Mbit, 5 % loss. Needs root."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
import urllib.request
from pathlib import Path
from statistics import mean

from common import cpu_s, quantile, real_time_priority, report

from hotpair.host.key import create_key

SECONDS = 30
PROGRAM = """
import random
from hotpair import Program

class Large(Program):
    values: list[float] = [n**0.5 for n in range(43_000)]

    def step(self, cycle):
        for _ in range({changes}):
            self.values[random.randrange(43_000)] = random.random()
"""
PLANT = """
program = "large.py:Large"
cycle_ms = 100
side.A = {{ arbiter = "{0}", peer = "192.0.2.1:9480" }}
side.B = {{ arbiter = "{1}", peer = "192.0.2.2:9480" }}
"""
# Leaves the socket buffers as the kernel makes them.
PLAIN_BUFFERS = (
    "import socket, sys; from hotpair.cli import main; set = socket.socket.setsockopt;"
    "socket.socket.setsockopt = lambda s, *a: "
    "a[:2] in ((1, socket.SO_RCVBUF), (1, socket.SO_SNDBUF)) or set(s, *a); sys.exit(main())"
)
LOSS = """table ip loss {
    chain in {
        type filter hook prerouting priority -500
        iifname "veth" numgen random mod 100 < 5 drop
    }
}"""


def _run(command, **how):
    return subprocess.run(command.split(), check=True, **how)


def _namespaces(cleanup):
    spaces = [f"hotpair-bench-{os.getpid()}-{side}" for side in "AB"]
    for space in spaces:
        _run(f"ip netns add {space}")
        cleanup.callback(_run, f"ip netns del {space}")
    _run(f"ip link add veth netns {spaces[0]} type veth peer name veth netns {spaces[1]}")
    for number, space in enumerate(spaces, 1):
        _run(f"ip -n {space} address add 192.0.2.{number}/24 dev veth")
        _run(f"ip -n {space} link set veth up mtu 1500")
        _run(f"ip -n {space} link set lo up")
        _run(f"tc -n {space} qdisc add dev veth root tbf rate 100mbit burst 16k limit 1500k")
        _run(f"ip netns exec {space} nft -f -", input=LOSS.encode())
    return spaces


def _null_modem():
    (one, near), (other, far) = os.openpty(), os.openpty()
    tty.setraw(near), tty.setraw(far)

    def carry(source, target):
        while True:
            os.write(target, os.read(source, 100))

    for ends in ((one, other), (other, one)):
        threading.Thread(target=carry, args=ends, daemon=True).start()
    return os.ttyname(near), os.ttyname(far)


def _measure(changes):
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        spaces, cables = _namespaces(cleanup), [_null_modem() for _ in "AB"]
        (folder / "large.py").write_text(PROGRAM.format(changes=changes))
        (folder / "plant.toml").write_text(PLANT.format(*(near for near, _ in cables)))
        create_key(folder / "pair.key")

        def start(*words, space=None):
            inside = ["ip", "netns", "exec", space] if space else []
            command = [*inside, sys.executable, "-c", PLAIN_BUFFERS, *words]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            cleanup.callback(lambda: (process.terminate(), process.wait()))
            return process

        start("arbiter", "run", "--port-a", cables[0][1], "--port-b", cables[1][1])
        sides = [start("run", "plant.toml", "--side", s, space=spaces[s == "B"]) for s in "AB"]
        time.sleep(10)
        before = [cpu_s(side) for side in sides]
        watch = ["ip", "netns", "exec", spaces[1], sys.executable, __file__]
        samples = json.loads(subprocess.check_output(watch))
        return samples, [(cpu_s(s) - used) / SECONDS for s, used in zip(sides, before, strict=True)]


@real_time_priority()
def peer_link():
    for changes in (430, 4300):
        samples, shares = _measure(changes)
        lags, ready, switches = zip(*samples, strict=True)
        figure = (
            f"behind by a median {quantile(lags, 0.5):.0f}, p99 {quantile(lags, 0.99):.0f} and at "
            f"most {max(lags):.0f} cycles; ready in {mean(ready):.1%} of {len(lags)} looks; "
            f"{switches[-1] - switches[0]:.0f} switches; {max(shares):.0%} of a core"
        )
        report(f"378 KiB of state, {changes} scattered floats change each cycle", figure)


def _watch():
    """Runs in side B's namespace."""
    socket.setdefaulttimeout(5)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    samples, deadline = [], time.monotonic() + SECONDS
    while time.monotonic() < deadline:
        lines = direct.open("http://127.0.0.1:9472/metrics").read().decode().splitlines()
        values = dict(line.rsplit(" ", 1) for line in lines if line.startswith("hotpair_"))
        names = ("state_lag_seconds", "failover_ready", "switchovers_total")
        lag_s, ready, switches = (float(values.get(f"hotpair_{name}", "inf")) for name in names)
        samples.append((lag_s / 0.1, ready, switches))
        time.sleep(0.037)
    print(json.dumps(samples))


if __name__ == "__main__":
    _watch()
