import os
import select
import termios
import threading
import tty

import pytest
from exchanges import make

from hotpair.cli import bus_units, main
from hotpair.io import Bun, Buz
from hotpair.io.dcon import DconSettings
from hotpair.sim.bun import BunSimulator
from hotpair.sim.buz import BuzSimulator


class Line:
    """A pty with units on it that hear only their own baud rate, and perhaps other talk."""

    def __init__(self):
        self.far, self._near = os.openpty()
        tty.setraw(self._near)
        self.port, self.requests, self.talk, self.running = os.ttyname(self._near), [], b"", True
        self.units = [
            BunSimulator(make(Bun).settings, DconSettings(protocol="dcon")),
            BuzSimulator(make(Buz, address=2).settings, DconSettings(protocol="dcon", baud=19200)),
        ]

    def serve(self):
        while self.running:
            os.write(self.far, self.talk)
            if select.select([self.far], [], [], 0.02)[0]:
                self.requests.append(request := os.read(self.far, 99))
                speed = termios.tcgetattr(self._near)[4]
                units = [u for u in self.units if getattr(termios, f"B{u.baud}") == speed]
                os.write(self.far, request + b"".join(u.respond(request) or b"" for u in units))


@pytest.fixture
def line(monkeypatch):
    monkeypatch.setattr(bus_units, "LISTEN_S", 0.01)
    monkeypatch.setattr(bus_units, "REPLY_S", 0.7)  # room for a loaded machine
    line = Line()
    (thread := threading.Thread(target=line.serve)).start()
    yield line
    line.running = False
    thread.join()


def test_scan_finds_units_at_their_rates(line, capsys):
    assert main(["bus", "scan", line.port, "--addresses", "1-2", "--baud", "9600", "19200"]) == 0
    rows = [row.split() for row in capsys.readouterr().out.splitlines()]
    assert [(r[1], r[2], r[4]) for r in rows] == [
        ("1", "9600", "BUN_N01_v01"),
        ("2", "19200", "BUZ_Cd_N01"),
    ]


def test_read_only_reads(line, capsys):
    assert main(["bus", "read", line.port, "1"]) == 0
    assert "temperature_1                20.0 °C" in capsys.readouterr().out
    assert set(line.requests) == {b"$01M\r", b"#012\r", b"#013\r", b"~011\r"}


def test_a_v5_loader_is_not_polled_unless_the_lock_is_given(line, capsys):
    command = ["bus", "read", line.port, "2", "--baud", "19200"]
    assert main(command) == 2
    assert not any(request.startswith(b"#") for request in line.requests)
    assert main([*command, "--hydrogen-lock", "on"]) == 0
    assert line.units[1].locked


def test_configure_moves_a_unit_but_not_onto_another(line, capsys):
    command = ["bus", "configure", line.port, "1", "--new-baud", "19200", "--new-address"]
    assert main([*command, "2"]) == 2
    assert "already answers" in capsys.readouterr().err
    assert main([*command, "0x10"]) == 0
    assert b"%0110000700\r" in line.requests
    assert (line.units[0].address, line.units[0].baud) == (16, 19200)


@pytest.mark.parametrize("talk", [b"#012\r", b"\xfe\x80"])
@pytest.mark.parametrize(
    "action", [["scan"], ["read", "1"], ["configure", "1", "--new-address", "5"]]
)
def test_nothing_is_sent_where_a_master_is_heard(line, capsys, monkeypatch, talk, action):
    monkeypatch.setattr(bus_units, "LISTEN_S", 30)
    line.talk = talk
    assert main(["bus", action[0], line.port, *action[1:]]) == 2
    assert "a master is using" in capsys.readouterr().err
    assert not line.requests


@pytest.mark.parametrize(
    ("protocol", "talk", "decoded"),
    [
        ("dcon", b"$01M\r!01BUN_N01_v01\r#013\r>000004323232\r", "water=True"),
        ("ucr2-status", bytes.fromhex("21 02 E6"), "master A, faulty_b, right_block"),
        ("ucr2-report", bytes.fromhex("01 01 39"), "1 collisions"),
        ("modbus-rtu", bytes.fromhex("11 03 006B 0003 7687"), "request @17"),
        ("profibus", bytes.fromhex("10 08 02 49 53 16"), "request @8"),
    ],
)
def test_watch(line, capsys, protocol, talk, decoded):
    line.talk = talk
    assert main(["bus", "watch", line.port, "--protocol", protocol, "--seconds", "1"]) == 0
    assert decoded in capsys.readouterr().out
    assert not line.requests
