import os
import select
import subprocess
import sys
import time
import tty
from pathlib import Path

import pytest
from profibus_bench import Bench

from hotpair.io.profibus.frames import DpFramer


@pytest.mark.parametrize(
    ("configuration", "outputs", "inputs"),
    [
        ("f3 f1", "12 02 00 00 00 00 00 00 08 00 00 00", "12 02 00 00 00 00 03 e7 08 03 64 0c"),
        ("00 f0", "0c 01", "08 03"),
    ],
    ids=["ppo1", "ppo6"],
)
def test_an_independent_master_reaches_data_exchange(configuration, outputs, inputs):
    bench, framer = Bench(), DpFramer()
    bench.simulator.pump.kelvin = [99.9, 12.0]
    line, port = os.openpty()
    tty.setraw(port)
    script = Path(__file__).with_name("pyprofibus_master.py")
    command = [sys.executable, script, os.ttyname(port), configuration, outputs]
    deadline = time.monotonic() + 60
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as peer:
        try:
            while peer.poll() is None and time.monotonic() < deadline:
                if select.select([line], [], [], 0.05)[0]:
                    for frame in framer.feed(os.read(line, 4096)):
                        os.write(line, bench.module.respond(frame.data) or b"")
        finally:
            peer.kill()
            os.close(line)
            os.close(port)
        printed = peer.stdout.read().splitlines()
    assert peer.returncode == 0
    assert inputs in printed
