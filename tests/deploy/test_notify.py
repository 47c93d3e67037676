"""What systemd would hear, on a real socket."""

import contextlib
import os
import secrets
import signal
import socket
import sys
from pathlib import Path

import pytest

from hotpair.drill.bench.rig import ARBITER, open_rig
from hotpair.health.systemd import Notifier


class Manager:
    """systemd's end."""

    def __init__(self, address):
        self.address = address
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.socket.bind(address.replace("@", "\0"))
        self._lines = []

    def heard(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                self._lines += self.socket.recv(4096).decode().split("\n")
        return self._lines

    def feeds(self):
        return self.heard().count("WATCHDOG=1")

    def status(self):
        return next((line[7:] for line in self.heard()[::-1] if line.startswith("STATUS=")), "")


@pytest.fixture
def listen():
    with contextlib.ExitStack() as cleanup:

        def listen(address=None):
            manager = Manager(address or f"@hotpair-test-{secrets.token_hex(8)}")
            cleanup.enter_context(manager.socket)
            return manager

        yield listen


@pytest.fixture
def manager(listen, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "10000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    return listen("notify")


def test_ready_once_status_on_change_and_a_feed_each_quarter_of_the_timeout(manager):
    notifier = Notifier(0.1)
    for now, status in enumerate(["starting", "starting", "master", "master", "master"]):
        notifier.progress(now, status)
    notifier.progress(9, "hung", healthy=False)
    assert manager.heard() == [
        *("READY=1", "STATUS=starting", "WATCHDOG=1"),
        *("STATUS=master", "WATCHDOG=1", "STATUS=hung"),
    ]


def test_a_slow_cycle_stretches_the_watchdog_and_the_time_to_stop(manager):
    notifier = Notifier(25.5)
    notifier.progress(0, "master")
    notifier.stopping()
    assert {"WATCHDOG_USEC=510000000", "EXTEND_TIMEOUT_USEC=510000000"} < set(manager.heard())


def test_the_watchdog_of_another_process_is_left_alone(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getppid()))
    Notifier(25.5).progress(0, "master")
    assert manager.heard() == ["READY=1", "STATUS=master"]


def test_a_programs_text_stays_on_the_status_line(manager):
    Notifier().progress(0, "failed\nMAINPID=1\0\udc80" + "\U0001f525" * 5000, healthy=False)
    _, status = manager.heard()
    assert status.startswith("STATUS=failed MAINPID=1\\x00\\udc80\U0001f525")
    assert len(status.encode()) < 4000


def test_a_manager_that_is_absent_or_busy_blocks_nothing_and_is_told_later(
    manager, listen, monkeypatch
):
    monkeypatch.setenv("NOTIFY_SOCKET", "late")
    notifier = Notifier()
    notifier.progress(0, "starting")
    late = listen("late")
    for count in range(5000):
        notifier.progress(0, str(count))
    assert late.heard()[0] == "READY=1"
    assert late.status() != "4999"
    notifier.progress(0, "4999")
    assert late.status() == "4999"


@contextlib.asynccontextmanager
async def supervised(plant, listen):
    """A redundant pair, with A as master."""
    async with open_rig(plant) as rig:
        managers = {name: listen() for name in (ARBITER, "A", "B")}

        def statuses():  # reading them all keeps every socket from filling up
            return {name: manager.status() for name, manager in managers.items()}

        def says(name, text):
            return rig.until(lambda: text in statuses()[name], 60)

        for name in managers:
            rig.command = ["env", "-u", "WATCHDOG_PID", f"NOTIFY_SOCKET={managers[name].address}"]
            rig.command += ["WATCHDOG_USEC=400000", sys.executable]
            rig.command += [Path(__file__).with_name("wedgeable.py")]
            rig.start(name)
        assert await says("A", "master"), rig.log("A")
        assert await says("B", "standby"), rig.log("B")
        assert await rig.until(rig.redundant, 60)
        yield rig, managers, says


async def starves(rig, starving, fed):
    """Whether one gets no feed in the time that the other gets five."""
    before, goal = starving.feeds(), fed.feeds() + 5
    assert await rig.until(lambda: fed.feeds() >= goal, 60)
    return starving.feeds() == before


async def test_processes_announce_their_roles_and_a_stopped_master_hands_over(plant, listen):
    async with supervised(plant, listen) as (rig, managers, says):
        assert await says(ARBITER, "master A")
        for name, manager in managers.items():
            assert manager.heard().count("READY=1") == 1
            assert not await starves(rig, manager, managers["A" if name == "B" else "B"])
        rig.signal("A", signal.SIGTERM)
        assert await rig.until(lambda: managers["A"].heard() and not rig.running("A"), 60)
        assert rig.processes["A"].returncode == 0
        assert "STOPPING=1" in managers["A"].heard()
        assert "role: standby" in rig.log("A").partition("role: master")[2]  # before it left
        assert await says("B", "master")


async def test_a_wedged_cycle_starves_the_watchdog_though_other_tasks_live(plant, listen):
    async with supervised(plant, listen) as (rig, managers, says):
        rig.signal("A", signal.SIGUSR1)
        assert await says("B", "master")
        assert await starves(rig, managers["A"], managers["B"])
        assert await rig.until(lambda: rig.get("A"), 60)


async def test_a_hung_step_starves_the_watchdog_though_the_cycle_goes_on(plant, listen):
    async with supervised(plant, listen) as (rig, managers, says):
        (rig.folder / f"hang-{rig.processes['A'].pid}").touch()
        assert await says("B", "master")
        assert await says("A", "still running after")
        assert await starves(rig, managers["A"], managers["B"])
        assert rig.running("A")
