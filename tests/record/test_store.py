"""Bounds, full disks, kills and damage."""

import os
import random
import shutil
import signal
import sqlite3
from types import SimpleNamespace

import pytest
from real_pair import eventually
from record.synthetic import NOON, Run, frame, layout

from hotpair.errors import Refused
from hotpair.record import pipe, span, store
from hotpair.record.archive import Archive
from hotpair.record.pipe import Pipe
from hotpair.record.replay import frames_of


def noise(number):
    return random.Random(number).randbytes(20_000)


def read(folder):
    archive = Archive(folder)
    return [each.revision for _, each in frames_of(span.of_side(archive))], archive.damage


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def test_the_oldest_goes_first_and_the_limit_is_never_passed(tmp_path):
    run = Run(tmp_path, max_mb=10, cycle_s=2)
    for _ in range(80):
        run.cycles(10, noise)
        assert size(tmp_path) <= 10_000_000
    run.end()
    cycles, damage = read(tmp_path)
    assert 300 < len(cycles) < 500
    assert (cycles, damage) == (list(range(cycles[0], 801)), [])


def test_the_limit_holds_for_a_large_state_that_changes_in_every_cycle(tmp_path):
    run = Run(tmp_path, max_mb=10)
    for _ in range(100):
        run.cycles(1, lambda number: random.Random(number).randbytes(150_000))
        assert size(tmp_path) <= 10_000_000
    assert run.end().scribe.report.dropped == 0


def test_a_full_disk_is_named_and_counted_and_costs_no_history(tmp_path, monkeypatch):
    run = Run(tmp_path).cycles(110)
    run.scribe.flush()
    with monkeypatch.context() as patch:
        patch.setattr(store.shutil, "disk_usage", lambda _: SimpleNamespace(free=5_000_000))
        run.cycles(50).scribe.flush()
    report = run.scribe.report
    assert report.dropped == 50
    assert "keep_free_mb" in report.problem
    run.cycles(40).end()
    assert not report.problem
    assert read(tmp_path) == ([*range(1, 111), *range(161, 201)], [])


def test_on_a_small_disk_it_goes_on_within_the_room_that_there_is(tmp_path, monkeypatch):
    def usage(_):
        return SimpleNamespace(free=16_000_000 - size(tmp_path))

    monkeypatch.setattr(store.shutil, "disk_usage", usage)
    run = Run(tmp_path, max_mb=10, cycle_s=2)
    for _ in range(60):
        run.cycles(10, noise)
        assert usage(None).free >= 10_000_000
    assert run.end().scribe.report.dropped == 0


def test_a_copy_taken_at_any_moment_lacks_only_the_last_second(tmp_path):
    Run(tmp_path / "live").cycles(1234)
    cycles, damage = read(shutil.copytree(tmp_path / "live", tmp_path / "copy"))
    assert (cycles, damage) == (list(range(1, len(cycles) + 1)), [])
    assert len(cycles) > 1234 - 12
    Run(tmp_path / "copy", NOON + 200, revision=2000).cycles(5).end()
    assert read(tmp_path / "copy") == ([*cycles, *range(2001, 2006)], [])


@pytest.fixture(scope="module")
def ten_minutes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    Run(folder, cycle_s=1).cycles(600, lambda n: random.Random(n).randbytes(100)).end()
    return (folder / "00000001.sqlite").read_bytes()


def test_no_damage_gives_wrong_cycles_or_goes_unnamed(tmp_path, ten_minutes):
    losses = []
    for place in range(0, len(ten_minutes), 2048):
        spoiled = ten_minutes[:place] + b"\x55" * 2048 + ten_minutes[place + 2048 :]
        (tmp_path / "00000001.sqlite").write_bytes(spoiled)
        cycles, damage = read(tmp_path)
        assert cycles == sorted({*cycles} & {*range(1, 601)})
        assert len(cycles) == 600 or damage
        losses.append(600 - len(cycles))
    assert sorted(losses)[len(losses) // 2] == 60


def test_a_file_that_is_cut_short_keeps_its_beginning(tmp_path, ten_minutes):
    (tmp_path / "00000001.sqlite").write_bytes(ten_minutes[: len(ten_minutes) // 2])
    cycles, damage = read(tmp_path)
    assert cycles[:120] == list(range(1, 121))
    assert damage


def test_a_ruined_file_is_left_alone_and_recording_goes_on(tmp_path):
    (ruined := tmp_path / "00000001.sqlite").write_bytes(b"rubbish" * 1000)
    Run(tmp_path).cycles(3).end()
    cycles, (damage,) = read(tmp_path)
    assert cycles == [1, 2, 3]
    assert damage.startswith(ruined.name)
    assert ruined.read_bytes() == b"rubbish" * 1000


def test_a_later_format_is_refused_and_never_written_to(tmp_path):
    Run(tmp_path).cycles(3).end()
    db = sqlite3.connect(later := tmp_path / "00000001.sqlite")
    db.execute("PRAGMA user_version = 2")
    db.close()
    before = later.read_bytes()
    Run(tmp_path).cycles(3).end()
    assert later.read_bytes() == before
    with pytest.raises(Refused, match="format 2, from a later hotpair"):
        read(tmp_path)


def test_many_restarts_share_a_file(tmp_path):
    for number in range(20):
        Run(tmp_path, NOON + number, revision=number).cycles(1).end()
    assert len(list(tmp_path.iterdir())) == 1
    assert read(tmp_path) == (list(range(1, 21)), [])


class Feeder:
    """Tells the pipe a time of its own: half a second a frame."""

    def __init__(self, folder):
        self.pipe, self.count = Pipe(folder, 1000, 10), 0
        self.pipe.open(layout())

    def send(self, value=0):
        self.count += 1
        now = self.count * 0.5
        return self.pipe.send(frame(value, now, NOON + now, self.count), now)

    def until(self, condition):
        eventually(lambda: (self.send(), condition(self.pipe.report))[1])

    @property
    def process(self):
        return self.pipe._link.process


@pytest.fixture
def feeder(tmp_path, monkeypatch):
    for limit in ("CLOSE_S", "SLOW_S", "START_S"):  # the test's time runs faster than the scribe's
        monkeypatch.setattr(pipe, limit, 600)
    feeder = Feeder(tmp_path / "recording")
    feeder.until(lambda report: report.stored_bytes)
    yield feeder
    feeder.pipe.close()


def test_a_stalled_disk_is_named_and_counted_and_never_waited_for(feeder, tmp_path):
    assert os.sched_getscheduler(feeder.process.pid) == os.SCHED_OTHER
    feeder.process.send_signal(signal.SIGSTOP)
    try:
        refused = [feeder.send(b"x" * 100_000) for _ in range(40)].count(False)
    finally:
        feeder.process.send_signal(signal.SIGCONT)
    assert refused > 10
    assert (feeder.pipe.report.dropped, feeder.pipe.report.problem) == (refused, pipe.SLOW)
    feeder.until(lambda report: not report.problem)
    feeder.process.terminate()  # as systemd does to the whole unit
    feeder.pipe.close()
    assert len(read(tmp_path / "recording")[0]) == feeder.count - feeder.pipe.report.dropped


def test_a_slow_disk_is_named_before_anything_is_dropped(feeder, monkeypatch):
    feeder.process.send_signal(signal.SIGSTOP)
    try:
        monkeypatch.setattr(pipe, "SLOW_S", 3)
        assert all(feeder.send() for _ in range(10))
    finally:
        feeder.process.send_signal(signal.SIGCONT)
    assert (feeder.pipe.report.dropped, feeder.pipe.report.problem) == (0, pipe.SLOW)


def test_a_scribe_that_dies_is_named_and_replaced(feeder, tmp_path):
    feeder.process.kill()
    feeder.process.wait()
    feeder.until(lambda report: "ended with code -9" in report.problem)
    feeder.until(lambda report: not report.problem)
    feeder.send()
    feeder.pipe.close()
    cycles, damage = read(tmp_path / "recording")
    assert (cycles[-1], damage) == (feeder.count, [])
    assert feeder.pipe.report.dropped >= feeder.count - len(cycles) > 0


def test_when_the_controller_dies_all_is_stored_and_no_file_comes_or_goes(feeder, tmp_path):
    folder, link = tmp_path / "recording", feeder.pipe._link
    feeder.send()
    names, feeder.pipe._link = sorted(folder.iterdir()), None
    link.out.close()
    link.back.close()
    link.process.wait(60)
    assert sorted(folder.iterdir()) == names
    assert read(folder) == (list(range(1, feeder.count + 1)), [])


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    feeder = Feeder(tmp_path / "file" / "recording")
    feeder.until(lambda report: "Not a directory" in report.problem and report.dropped)
    feeder.pipe.close()
