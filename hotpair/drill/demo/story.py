"""The demo's story: start a pair, kill its master, measure the takeover, bring the side back."""

import math
import signal
from itertools import pairwise

import trio

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import Rig, open_rig
from hotpair.drill.demo.display import Display
from hotpair.plant.plant import Plant
from hotpair.sim import verdict

FIRST_KILL_S = 20.0
KILL_PERIOD_S = 30.0
DEAD_S = 3.0


class Demo:
    def __init__(self, plant: Plant, seconds: float | None, kills: bool) -> None:
        self._plant = plant
        self._seconds = seconds or math.inf
        self._kills = kills
        self._failures: list[str] = []
        self._failovers = 0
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
                self._judge(rig)
        for failure in self._failures:
            print(f"FAILED: {failure}")
        if not self._failures:
            count = f"{self._failovers} failover{'' if self._failovers == 1 else 's'}"
            print(f"PASSED: {count}, one writer at a time, no bump. All devices were simulated.")
        return not self._failures

    async def _play(self, rig: Rig, nursery: trio.Nursery) -> None:
        say = self._display.say
        say("Starting the arbiter, which is silent for 3 s, and two controllers")
        await rig.start_all()
        say(f"Operator page: {rig.clients[Side.A].url}/ and {rig.clients[Side.B].url}/")
        say(f"Its token: {rig.token}")
        say(f"Or try: hotpair status {rig.folder / 'plant.toml'}")
        nursery.start_soon(self._display.follow, rig)
        end = trio.current_time() + self._seconds
        kill_at = trio.current_time() + min(FIRST_KILL_S, self._seconds / 2)
        while self._kills and kill_at < end and not self._failures:
            await trio.sleep_until(kill_at)
            await self._fail_over(rig, min(DEAD_S, self._seconds / 10))
            kill_at += KILL_PERIOD_S
        if not self._failures:
            await trio.sleep_until(end)
        nursery.cancel_scope.cancel()

    async def _fail_over(self, rig: Rig, dead_s: float) -> None:
        say, old = self._display.say, rig.writer
        if old is None:
            self._failures.append("no side has written to a device")
            return
        killed_at = rig.signal(old, signal.SIGKILL)
        say(f"Killed the master, {old}, with SIGKILL")
        if not await rig.until(lambda: rig.writer is old.other, self._patience_s):
            self._failures.append(f"control was lost: {old.other} did not take over")
            return
        await trio.sleep(0.5)
        takeover = verdict.takeovers(verdict.commands(rig.wiring))[-1]
        say(f"{old.other} took over after {(takeover.time - killed_at) * 1000:.0f} ms")
        self._failovers += 1
        self._judge_outputs(rig, takeover)
        await trio.sleep(dead_s)
        rig.start(old)
        if await rig.until(rig.redundant, 10 + self._patience_s):
            say(f"{old} is back as a synchronized standby")
        else:
            self._failures.append(f"{old} did not come back as standby")

    def _judge_outputs(self, rig: Rig, takeover: verdict.Takeover) -> None:
        steps = verdict.steps(rig.wiring, takeover)
        bumps = [f"{s.device}.{s.output} by {s.size:.2f}" for s in steps if s.size > s.allowed]
        if bumps := bumps + verdict.blips(rig.wiring, takeover):
            self._failures.append(f"outputs jumped: {', '.join(bumps)}")
        elif largest := max(steps, key=lambda step: step.size, default=None):
            where = f"{largest.device}.{largest.output}"
            self._display.say(
                f"No output jumped: the largest step was {largest.size:.2f}, of {where}"
            )
        else:
            self._display.say("No output jumped")

    def _judge(self, rig: Rig) -> None:
        sent = verdict.commands(rig.wiring)
        if overlaps := verdict.overlaps(sent, self._plant.lease_s):
            self._failures.append(f"both sides wrote, {len(overlaps)} times")
        times = [each.time for each in sent] + [trio.current_time()]
        if (silence_s := max((b - a for a, b in pairwise(times)), default=0)) > self._patience_s:
            self._failures.append(f"control was lost for {silence_s:.1f} s")
