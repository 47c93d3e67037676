"""Drivers on a PROFIBUS line with a counted clock: a master, a listener, and no controller."""

from contextlib import suppress

import msgspec

from hotpair.io.coolvac.driver import Coolvac, CoolvacSettings
from hotpair.io.device.scan import BadReply
from hotpair.io.profibus.master import Profibus, ProfibusSettings
from hotpair.sim.coolvac.controller import CoolvacSimulator

BUS = ProfibusSettings(protocol="profibus")
EXCHANGE_S = 0.025
CYCLE_S = 0.1


def pump_settings(**keys):
    return CoolvacSettings(**{"type": "coolvac", "bus": "dp", "address": 8} | keys)


class Side:
    def __init__(self, settings):
        self.pumps = [Coolvac(f"pump{each.pump}", each) for each in settings]
        self.pump = self.pumps[0]
        self.station = Profibus(BUS).stations(self.pumps)[8]


class Bench:
    def __init__(self, pumps=(1,), **keys):
        self.settings = [pump_settings(pump=number, **keys) for number in pumps]
        self.simulators = [CoolvacSimulator(each, BUS) for each in self.settings]
        self.simulator = self.simulators[0]
        self.module = CoolvacSimulator.station(self.simulators)
        self.master, self.standby = Side(self.settings), Side(self.settings)
        self.now = 0.0
        self.requests = []
        self.loses_reply = lambda request: False
        self.standby_hears = self.replicates = True
        self._exchanges = 0
        self._scan = None
        self._lead()

    def _lead(self):
        for pump in self.master.pumps:
            pump.image.ledger.leading = True
            pump.image.ledger.begin_turn()

    @property
    def pump(self):
        return self.master.pump

    @property
    def words(self):
        """The control words of PPO 1, without repeats."""
        words = [int.from_bytes(r[15:17]) for r in self.requests if len(r) == 21]
        return [word for n, word in enumerate(words) if not n or word != words[n - 1]]

    def run(self, seconds):
        for _ in range(round(seconds / EXCHANGE_S)):
            self.exchange()
        return self

    def until(self, condition, within_s=30):
        deadline = self.now + within_s
        while not condition():
            assert self.now < deadline, self.pump.problem
            self.exchange()

    def fail_over(self):
        self.master, self.standby, self._scan = self.standby, Side(self.settings), None
        self._lead()
        self.master.station.resume()

    def exchange(self):
        if self._exchanges % round(CYCLE_S / EXCHANGE_S) == 0:
            self.cycle()
        self._exchanges += 1
        self.now += EXCHANGE_S
        for pump in self.master.pumps + self.standby.pumps:
            pump.image.now = self.now
        for simulator in self.simulators:
            simulator.advance(EXCHANGE_S)
        request = next(self._scan, None) if self._scan else None
        if request is None:
            for pump in self.master.pumps + self.standby.pumps:
                pump.image.scanned()
            self._scan = self.master.station.scan()
            request = next(self._scan)
        self.requests.append(request)
        reply = self.module.respond(request)
        if reply and not self.loses_reply(request):
            for side in (self.master, self.standby)[: 1 + self.standby_hears]:
                with suppress(BadReply):
                    side.station.hear(request, reply)
                    for pump in side.pumps:
                        pump.image.contact.heard_at = self.now

    def cycle(self):
        for own, other in zip(self.master.pumps, self.standby.pumps, strict=True):
            own.tick(CYCLE_S)
            if self.replicates:
                copy = msgspec.msgpack.encode(own.memory)
                other.memory = msgspec.msgpack.decode(copy, type=other.Memory)
                other.image.commanded = dict(own.image.commanded)
            other.tick(CYCLE_S)
            own.image.publish()
            other.image.publish()
