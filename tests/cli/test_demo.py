"""What a newcomer types."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
import tty
import zipfile
from pathlib import Path

import pytest

from hotpair.cli import main
from hotpair.cli.latency import shortest_cycle_ms

ROOT = Path(__file__).parents[2]
HOTPAIR = [sys.executable, "-m", "hotpair"]


def working_in(folder):
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [link] * os.readlink(link).startswith(str(folder))
        except OSError:
            continue
    return found


def test_from_a_wheel_a_new_project_fails_over_and_leaves_nothing(tmp_path):
    build = f"import hatchling.build as b; b.build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    (scratch := tmp_path / "scratch").mkdir()
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "TMPDIR": str(scratch)}

    def hotpair(*arguments):
        result = subprocess.run(
            [*HOTPAIR, *arguments],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    hotpair("init", "furnace", "my oven")
    config = tmp_path / "my oven" / "plant.toml"
    config.write_text(
        config.read_text().replace("cycle_ms = 100", "cycle_ms = 300")
    )  # for a busy machine
    said = hotpair("demo", "my oven/plant.toml", "--seconds", "4")
    assert re.search(r"B took over after \d+ ms.*A is back.*PASSED: 1 failover", said, re.DOTALL)
    assert "\x1b" not in said
    assert not working_in(scratch)
    assert not list(scratch.iterdir())


def test_a_killed_demo_takes_its_processes_with_it(counter, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    env = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(
        [*HOTPAIR, "demo", counter.config], env=env, stdout=subprocess.PIPE
    ) as demo:
        assert any(b"Operator page" in line for line in demo.stdout)
        assert len(working_in(scratch)) >= 5  # the arbiter, and two sides with companions
        demo.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 30
    while working_in(scratch):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_demo_counts_a_change_of_master_that_it_did_not_cause(counter):
    counter.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 300")
    command = [*HOTPAIR, "demo", counter.config, "--no-kill", "--seconds", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        live = next(m[1] for line in demo.stdout if (m := re.search(r"hotpair status (.+)", line)))
        assert main(["switchover", live]) == 0
        assert any("did not cause" in line for line in demo.stdout)
        demo.terminate()
        assert "PASSED: 1 failover (1 not caused by the demo)" in demo.stdout.read()


def test_the_demo_fails_if_an_output_jumps(counter):
    counter.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 300")
    counter.edit(
        "counter.py", "self.level, 0.0", "self.level, 50.0 * ('B' in __import__('sys').argv)"
    )
    result = subprocess.run(
        [*HOTPAIR, "demo", counter.config, "--seconds", "2"],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 1
    assert "FAILED: outputs jumped: heater.power_3" in result.stdout


@pytest.mark.parametrize("example", ["furnace", "coater"])
def test_init_makes_a_sound_project_and_overwrites_nothing(example, tmp_path, capsys):
    assert main(["init", example, str(tmp_path)]) == 0
    assert main(["check", str(tmp_path / "plant.toml")]) == 0
    key = (tmp_path / "pair.key").read_bytes()
    assert main(["init", example, str(tmp_path)]) == 2
    assert main(["key", str(tmp_path / "pair.key")]) == 2
    assert "exists" in capsys.readouterr().err
    assert (tmp_path / "pair.key").read_bytes() == key


def test_latency_measures_a_loopback_plug(capsys):
    far, near = os.openpty()
    tty.setraw(near)
    threading.Thread(
        target=lambda: [os.write(far, os.read(far, 99)) for _ in range(999)], daemon=True
    ).start()
    assert main(["latency", "--seconds", "0.1", "--loopback", os.ttyname(near)]) == 0
    assert re.search(
        r"round trip: median.*use cycle_ms = \d+0 ", capsys.readouterr().out, re.DOTALL
    )


def test_the_advised_cycle_covers_lateness_and_link_delay():
    advice = [shortest_cycle_ms(*worst) for worst in ((0.0003, 0.0019), (0.012, 0), (0.001, 0.017))]
    assert advice == [10, 30, 90]
