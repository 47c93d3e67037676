"""Slaves that take their time or are not heard, with a driver that uses only the public bases."""

from contextlib import suppress

import pytest
from profibus_bench import BUS, Bench

from hotpair.io import DeviceSettings, Input, Output, Quality
from hotpair.io.device.scan import BadReply
from hotpair.io.profibus import DpDevice
from hotpair.io.profibus.frames import Service, decode
from hotpair.io.profibus.master import Profibus
from hotpair.sim.profibus import DpSlave


class Valve(DpDevice):
    ident, configuration, input_bytes, longest_request = 0x1234, b"\x30", 1, 10
    opened = Output(False)
    is_open = Input(bool)

    def scan(self):
        yield bytes([(self.image.published or {}).get("opened", False)])

    def hear(self, request, reply):
        self.image.update({"is_open": bool(reply[0])})


class ValveSlave(DpSlave):
    faults, opened = frozenset(), False

    def exchange(self, outputs):
        self.opened = bool(outputs[0])
        return outputs


class Line:
    def __init__(self):
        self.slave, self.heard, self.now = ValveSlave(8, 0x1234, {b"\x30": 1}), True, 0.0
        self.new_master()

    def new_master(self):
        self.valve = Valve("valve", DeviceSettings(type="own", bus="dp", address=8))
        self.station = Profibus(BUS).stations([self.valve])[8]
        self.valve.image.ledger.leading = True

    def run(self, seconds, most=1000):
        """The services asked for."""
        services = []
        for _ in range(round(seconds * 10)):
            self.valve.image.now = self.now = self.now + 0.1
            self.valve.image.publish()
            for _, request in zip(range(most), self.station.scan(), strict=False):
                services.append(decode(request).target_sap)
                if (reply := self.slave.respond(request)) and self.heard:
                    with suppress(BadReply):
                        self.station.hear(request, reply)
                        self.valve.image.contact.heard_at = self.now
        return services


@pytest.mark.parametrize("takeover", [False, True])
def test_static_diagnosis_spoils_the_inputs_and_leaves_the_outputs(takeover):
    line = Line()
    line.run(1)
    line.slave.faults = {"static_diagnosis"}
    line.run(0.1)
    if takeover:
        line.new_master()
    assert set(line.run(90)) == {Service.SLAVE_DIAG}
    assert line.valve.is_open.quality is Quality.BAD
    assert "no valid data" in line.valve.problem
    line.slave.faults = set()
    line.run(0.1)
    assert (line.valve.is_open.ok, line.valve.problem, line.slave.outputs_cleared) == (True, "", 0)


@pytest.mark.parametrize(("seconds", "parameterizations"), [(1, 1), (30, 1), (70, 2)])
def test_a_slow_slave_is_given_a_minute(seconds, parameterizations):
    line = Line()
    line.slave.faults = {"not_ready"}
    assert line.run(seconds).count(Service.CHK_CFG) == parameterizations
    assert ("does not become ready" in line.valve.problem) == (seconds > 2)
    line.slave.faults = set()
    line.run(0.1)
    assert (line.valve.is_open.ok, line.slave.parameterizations) == (True, parameterizations)


def test_a_start_up_that_the_last_master_left_half_done_is_finished():
    line = Line()
    line.run(0.1, most=2)
    line.new_master()
    assert line.run(0.1) == [Service.SLAVE_DIAG, Service.CHK_CFG, Service.SLAVE_DIAG, None]


def test_off_reaches_a_slave_that_is_not_heard():
    line = Line()
    line.valve.opened = True
    line.run(1)
    line.heard = False
    line.run(1)
    assert line.slave.opened
    line.valve.opened = False
    line.run(0.1)
    assert not line.slave.opened


def test_a_slave_that_was_never_heard_gets_no_outputs():
    line = Line()
    line.heard = False
    assert set(line.run(1)) == {Service.SLAVE_DIAG}


def test_static_diagnosis_does_not_disturb_a_pump():
    bench = Bench().run(3)
    bench.simulator.inject("static_diagnosis")
    assert not bench.run(3).pump.ready.ok
    assert bench.standby.pump.problem == bench.pump.problem != ""
    bench.simulator.clear("static_diagnosis")
    assert bench.run(2).pump.ready.value
    assert (bench.module.parameterizations, bench.words) == (1, [0x0800, 0x0C01])


def test_an_output_is_confirmed_by_the_reply_to_the_request_that_carried_it():
    line = Line()
    line.run(1)
    line.valve.opened, line.heard = True, False
    line.run(0.5)
    assert not line.valve.delivery_of("opened").confirmed
    line.heard = True
    line.run(0.1)
    assert line.valve.delivery_of("opened").confirmed


def test_a_step_sees_a_restarted_slave_before_its_old_outputs_return():
    line = Line()
    line.valve.opened = True
    line.run(1)
    line.slave.restart()
    line.run(0.2)
    assert (line.valve.is_open.value, line.slave.opened) == (False, False)
    assert not line.valve.delivery_of("opened").confirmed
    line.run(0.1)
    assert line.slave.opened
