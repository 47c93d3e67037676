"""The demo's story: start a pair, and by turns crash its master and cut its power."""

import math
import signal
from itertools import cycle, pairwise

import trio

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import POLL_S, Rig, open_rig
from hotpair.drill.demo.display import Display
from hotpair.plant.plant import Plant
from hotpair.sim import verdict
from hotpair.sim.wiring import Transmission

FIRST_KILL_S = 20.0
KILL_PERIOD_S = 30.0
DEAD_S = 3.0
AFTERMATH_S = 0.6  # in which a new master's first outputs are seen


def _any_output_at_work(rig: Rig) -> bool:
    return any(
        value is True or abs(value) > device.LARGEST_STEP
        for device in rig.wiring.devices.values()
        for value in device.outputs().values()
    )


class Demo:
    def __init__(self, plant: Plant, seconds: float | None, kills: bool) -> None:
        self._plant = plant
        self._seconds = seconds or math.inf
        self._kills = kills
        self._failures: list[str] = []
        self._last: Transmission | None = None
        self._takeovers: list[verdict.Takeover] = []
        self._told = self._caused = 0  # of the takeovers
        self._killed_at = math.inf  # until the takeover that follows has been told
        self._bump_judged = False
        self._patience_s = 2 + 5 * plant.cycle_s

    async def run(self) -> bool:
        """Whether control was kept, by one writer at a time."""
        with (
            Display(self._plant) as self._display,
            trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM, signal.SIGHUP) as signals,
        ):
            async with open_rig(self._plant) as rig:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._play, rig, nursery)
                    await anext(signals)
                    nursery.cancel_scope.cancel()
                self._tell_takeovers(rig, math.inf)
                self._judge(rig)
        for failure in self._failures:
            print(f"FAILED: {failure}")
        if not self._failures:
            print(f"PASSED: {self._summary()}. All devices were simulated.")
        return not self._failures

    def _summary(self) -> str:
        changes = len(self._takeovers)
        parts = [f"{changes} failover{'' if changes == 1 else 's'}"]
        if (others := changes - self._caused) > 0:
            parts[0] += f" ({others} not caused by the demo)"
        parts.append("one writer at a time")
        if changes:
            parts.append("no bump" if self._bump_judged else "no output at work that could bump")
        return ", ".join(parts)

    def _note(self, sent: Transmission) -> None:
        if sent.commands:
            if self._last and self._last.side is not sent.side:
                self._takeovers += verdict.takeovers([self._last, sent])
            self._last = sent

    async def _play(self, rig: Rig, nursery: trio.Nursery) -> None:
        say = self._display.say
        say("Starting the arbiter, which is silent for 3 s, and two controllers")
        await rig.start_all()
        self._last = next(reversed(verdict.commands(rig.wiring)), None)
        rig.wiring.on_transmission = self._note
        nursery.start_soon(self._watch, rig)
        say(f"Operator page: {rig.clients[Side.A].url}/ and {rig.clients[Side.B].url}/")
        say(f"Its token: {rig.token}")
        say(f"Or try: hotpair status {rig.folder / 'plant.toml'}")
        nursery.start_soon(self._display.follow, rig)
        end = trio.current_time() + self._seconds
        kill_at = trio.current_time() + min(FIRST_KILL_S, self._seconds / 2)
        whole_pc = cycle([False, True])
        while self._kills and kill_at < end and not self._failures:
            await trio.sleep_until(kill_at)
            await self._fail_over(rig, next(whole_pc), min(DEAD_S, self._seconds / 10))
            kill_at += KILL_PERIOD_S
        if not self._failures:
            await trio.sleep_until(end)
        nursery.cancel_scope.cancel()

    async def _fail_over(self, rig: Rig, whole_pc: bool, dead_s: float) -> None:
        say, old = self._display.say, rig.writer
        if old is None:
            self._failures.append("no side has written to a device")
            return
        if whole_pc:
            self._killed_at = rig.cut_power(old)
            say(f"Killed every process of the master, {old}, as if its PC lost power")
        else:
            self._killed_at = rig.signal(old, signal.SIGKILL)
            helps = ", and its companion process hands over" if self._plant.peer_links(old) else ""
            say(f"Killed the master, {old}, with SIGKILL. Its PC lives{helps}")
        if not await rig.until(lambda: rig.writer is old.other, self._patience_s):
            self._failures.append(f"control was lost: {old.other} did not take over")
            return
        await trio.sleep(AFTERMATH_S + dead_s)
        rig.start(old)
        if await rig.until(rig.redundant, 10 + self._patience_s):
            say(f"{old} is back as a synchronized standby")
        else:
            self._failures.append(f"{old} did not come back as standby")

    async def _watch(self, rig: Rig) -> None:
        while True:
            await trio.sleep(POLL_S)
            self._tell_takeovers(rig, trio.current_time() - AFTERMATH_S)

    def _tell_takeovers(self, rig: Rig, until: float) -> None:
        """Every change of master, whoever caused it."""
        for takeover in self._takeovers[self._told :]:
            if takeover.time > until:
                return
            self._told += 1
            if takeover.time > self._killed_at:
                after_ms, self._killed_at = (takeover.time - self._killed_at) * 1000, math.inf
                self._caused += 1
                self._display.say(f"{takeover.side} took over after {after_ms:.0f} ms")
            else:
                self._display.say(
                    f"{takeover.side} took over with a gap of {takeover.silence_s * 1000:.0f} ms. "
                    f"The demo did not cause that; see `hotpair events {rig.folder / 'plant.toml'}`"
                )
            self._judge_outputs(rig, takeover)

    def _judge_outputs(self, rig: Rig, takeover: verdict.Takeover) -> None:
        steps = verdict.steps(rig.wiring, takeover)
        bumps = [f"{s.device}.{s.output} by {s.size:.2f}" for s in steps if s.size > s.allowed]
        if bumps := bumps + verdict.blips(rig.wiring, takeover):
            self._failures.append(f"outputs jumped: {', '.join(bumps)}")
        elif not _any_output_at_work(rig):
            self._display.say("Every output was off, so none could show a bump")
        else:
            self._bump_judged, text = True, "No output jumped"
            if largest := max(steps, key=lambda step: step.size, default=None):
                where = f"{largest.device}.{largest.output}"
                text += f": the largest step was {largest.size:.2f}, of {where}"
            self._display.say(text)

    def _judge(self, rig: Rig) -> None:
        sent = verdict.commands(rig.wiring)
        if overlaps := verdict.overlaps(sent, self._plant.lease_s):
            self._failures.append(f"both sides wrote, {len(overlaps)} times")
        # Reads count too: steady outputs need no writes, and with no master all polling stops.
        times = [each.time for each in rig.wiring.sent] + [trio.current_time()]
        if (silence_s := max((b - a for a, b in pairwise(times)), default=0)) > self._patience_s:
            self._failures.append(f"control was lost for {silence_s:.1f} s")
