"""install.sh into a scratch root. deploy/qemu/check.sh runs it for real, with pip and systemd."""

import configparser
import os
import shlex
import shutil
import subprocess

import pytest

from hotpair.cli import build_parser

UNITS = ("hotpair@.service", "hotpair-arbiter.service", "hotpair-opcua@.service")

# Stands in for `python -m venv` and pip, which would need the network.
PYTHON = r"""#!/bin/sh
[ "$1" = -m ] || exit 0
mkdir -p "$4/bin"
printf '#!/bin/sh\necho "$*" >>"$DESTDIR/../pip.log"\nexit ${PIP_EXIT:-0}\n' >"$4/bin/pip"
printf '#!/bin/sh\n' >"$4/bin/hotpair"
chmod +x "$4/bin/pip" "$4/bin/hotpair"
"""


class Machine:
    def __init__(self, deploy, folder):
        self.root, self.checkout = folder / "root", folder / "a checkout"
        self.units = self.root / "usr/local/lib/systemd/system"
        self.current = self.root / "opt/hotpair/current"
        self.pip_log, self._python = folder / "pip.log", folder / "python"
        shutil.copytree(deploy, self.checkout / "deploy")
        (self.checkout / "hotpair").mkdir()
        (self.checkout / "pyproject.toml").touch()
        self._python.write_text(PYTHON)
        self._python.chmod(0o755)

    def install(self, *arguments, **variables):
        env = os.environ | {"DESTDIR": str(self.root), "PYTHON": str(self._python)} | variables
        command = [self.checkout / "deploy/install.sh", *arguments]
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)

    def files(self):
        return {
            path: path.readlink() if path.is_symlink() else path.is_dir() or path.read_bytes()
            for path in self.root.rglob("*")
        }


@pytest.fixture
def machine(deploy, tmp_path):
    machine = Machine(deploy, tmp_path)
    done = machine.install()
    assert done.returncode == 0, done.stderr
    return machine


def test_a_second_install_changes_nothing_and_keeps_the_users_files(machine):
    (machine.root / "etc/hotpair/arbiter.env").write_text("PORT_A=/dev/ttyS3\n")
    before = machine.files()
    assert machine.install().returncode == 0
    assert machine.files() == before
    assert len(machine.pip_log.read_text().splitlines()) == 1


def test_an_upgrade_goes_beside_the_release_in_use_and_can_fail_or_be_undone(machine):
    old = machine.current.resolve()
    (machine.checkout / "hotpair/new.py").touch()
    failed = machine.install(PIP_EXIT="1")
    assert (failed.returncode, machine.current.resolve()) == (2, old)
    assert "pip failed" in failed.stderr
    machine.install()
    assert machine.current.resolve() != old
    assert (machine.current / "complete").exists()
    (machine.checkout / "hotpair/new.py").unlink()
    machine.install()
    assert machine.current.resolve() == old
    assert len(machine.pip_log.read_text().splitlines()) == 3


def test_the_programs_own_libraries_make_a_new_release(machine):
    old, requirements = machine.current.resolve(), machine.root / "etc/hotpair/requirements.txt"
    requirements.write_text("numpy\n")
    machine.install()
    assert machine.current.resolve() != old
    assert machine.pip_log.read_text().endswith(f"--requirement {requirements}\n")


def test_the_opcua_extra_is_asked_for_once_and_survives_an_upgrade(machine):
    machine.install("--opcua")
    (machine.checkout / "hotpair/new.py").touch()
    machine.install()
    machine.install("--no-opcua")
    machine.install()
    installed = [line.split()[-1] for line in machine.pip_log.read_text().splitlines()]
    assert installed == [".", ".[opcua]", ".[opcua]", "."]
    assert "it takes --opcua" in machine.install("--opc").stderr


def test_install_names_a_missing_python_and_state_that_is_in_the_way(machine):
    assert "apt install python3-venv" in machine.install(PYTHON="/bin/false").stderr
    state = machine.root / "etc/hotpair/state"
    state.unlink()
    (state / "A").mkdir(parents=True)
    assert "move what is in" in machine.install().stderr
    assert os.listdir(state) == ["A"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], "usage"), (['a"b', "/dev/null"], "only Latin"), (["a", "/"], "not a serial port")],
)
def test_name_port_refuses(deploy, arguments, cause):
    done = subprocess.run([deploy / "name-port.sh", *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr


def read_unit(path):
    unit = configparser.ConfigParser(interpolation=None)
    unit.optionxform = str
    unit.read_string(path.read_text().replace("\\\n", " "))
    return unit


@pytest.mark.parametrize("name", UNITS)
def test_nothing_but_an_operator_keeps_a_unit_down(deploy, name):
    unit = read_unit(deploy / "systemd" / name)
    assert set(unit["Unit"]) == {"Description", "After", "StartLimitIntervalSec"}  # no BindsTo
    assert unit["Unit"]["StartLimitIntervalSec"] == "0"
    assert (unit["Service"]["Restart"], unit["Service"]["Type"]) == ("always", "notify")
    assert int(unit["Service"]["WatchdogSec"]) > 0


@pytest.mark.parametrize("name", UNITS)
def test_the_command_line_takes_what_a_unit_gives_it(deploy, name):
    command = read_unit(deploy / "systemd" / name)["Service"]["ExecStart"]
    _, *arguments = shlex.split(command.replace("%i", "B").replace("$OPTIONS", ""))
    assert build_parser().parse_args(arguments).run.__name__ == "_run"


@pytest.mark.system
def test_systemd_accepts_the_installed_units_and_their_sandbox(machine, tool):
    for name in UNITS:
        unit = machine.units / name
        unit.write_text(unit.read_text().replace("=/opt/", f"={machine.root}/opt/"))
    env = os.environ | {"SYSTEMD_UNIT_PATH": f"{machine.units}:"}
    names = ("hotpair@A.service", "hotpair@B.service", UNITS[1], "hotpair-opcua@A.service")
    assert "hotpair" not in tool("systemd-analyze", "verify", *names, env=env)  # not even a warning
    tool("systemd-analyze", "security", "--offline=yes", "--threshold=30", *names, env=env)


@pytest.mark.system
def test_sysusers_would_make_the_user(machine, tool):
    said = tool("systemd-sysusers", "--dry-run", f"--root={machine.root}")
    assert "Creating user 'hotpair'" in said
    assert "Creating group 'dialout'" in said


@pytest.mark.system
def test_shellcheck(deploy, tool):
    assert tool("shellcheck", *deploy.rglob("*.sh")) == ""
