"""What only the real process of a side can show."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from real_pair import eventually

PROGRAM = """
import os, threading, time
from hotpair import Program

class Counter(Program):
    steps: int = 0

    def step(self, cycle):
        self.steps += 1
        if self.steps == 1:
            threading.Thread(target=linger).start()

def linger():
    print("policy", os.sched_getscheduler(0), "of", os.sched_getscheduler(os.getpid()) & 0xFF)
    time.sleep(600)
"""
PLANT = """
program = "counter.py:Counter"
cycle_ms = 300
peer_wait_s = 0
side.A = {{ arbiter = "none", http = "{http}", peer = "{peer}" }}
side.B = {{ arbiter = "none", peer = "127.0.0.1:{other}" }}
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def start(counter):
    (counter.folder / "counter.py").write_text(PROGRAM)
    processes, log = [], counter.folder / "log"

    def start(*prefix, host="127.0.0.1"):
        http, peer = (f"{host}:{free_port()}" for _ in "12")
        counter.config.write_text(PLANT.format(http=http, peer=peer, other=free_port()))
        command = [*prefix, sys.executable, "-m", "hotpair", "run", counter.config, "--side", "A"]
        with log.open("w") as file:
            processes.append(subprocess.Popen(command, stdout=file, stderr=file))
        eventually(lambda: "policy" in log.read_text() or processes[-1].poll() is not None)
        assert processes[-1].poll() is None, log.read_text()
        return processes[-1], log.read_text

    yield start
    for process in processes:
        process.kill(), process.wait()


def test_a_programs_thread_prints_at_once_has_no_priority_and_delays_no_exit(start):
    may = subprocess.run(["chrt", "-f", "1", "true"], capture_output=True).returncode == 0
    process, log = start(*(["chrt", "-f", "1"] if may else []))
    assert f"policy {os.SCHED_OTHER} of {os.SCHED_FIFO if may else os.SCHED_OTHER}" in log()
    process.terminate()
    assert process.wait(60) == 0


def test_the_companion_tells_the_next_start_and_does_not_stand_in_its_way(start, counter):
    process, _ = start()
    process.send_signal(signal.SIGKILL), process.wait()
    _, log = start()
    assert "the last run was killed, or crashed" in log()
    lines = (counter.folder / "state/A/events.jsonl").read_text
    eventually(lambda: any("last run" in json.loads(x)["text"] for x in lines().splitlines()))


@pytest.mark.system
def test_addresses_that_are_missing_are_named_and_bound_when_they_appear(start):
    if subprocess.run(["unshare", "-n", "ip", "link"], capture_output=True).returncode:
        pytest.skip("needs root and iproute2, for a network namespace")
    process, log = start(
        "unshare", "-n", "sh", "-c", 'ip link set lo up; exec "$@"', "sh", host="192.0.2.1"
    )
    eventually(lambda: log().count("it is not on this PC") == 2)
    inside = ["nsenter", "-t", str(process.pid), "-n", "ip"]
    subprocess.run([*inside, "address", "add", "192.0.2.1/32", "dev", "lo"], check=True)
    eventually(lambda: sum("cleared" in x and "this PC" in x for x in log().splitlines()) == 2)
