"""The A and B output power, switched break-before-make by the user's own command."""

import logging
import shlex
import shutil
import subprocess
from collections.abc import Callable

import trio

from hotpair.arbiter.frames import Side
from hotpair.errors import Refused

log = logging.getLogger(__name__)

COMMAND_S = 5.0
RETRY_S = 1.0


def parse_command(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise Refused(f"--power-command: {error}") from None
    if not words or not shutil.which(words[0]):
        raise Refused(f"--power-command: {text!r} does not begin with a program that can be run")
    return words


class OutputPower:
    """Runs `COMMAND SIDE on|off`. One output goes on only after the other is known to be off."""

    def __init__(self, command: list[str] | None = None) -> None:
        self.on: dict[Side, bool | None] = dict.fromkeys(Side)  # None is not known
        self.failures = 0
        self._command = command
        self._wanted: Side | None = None
        self._changed = trio.Event()

    def give_to(self, side: Side | None) -> None:
        if side is not self._wanted:
            self._wanted = side
            self._changed.set()

    async def run(self, lost: Callable[[], None]) -> None:
        await self._changed.wait()  # a restart leaves the outputs alone until there is a master
        while True:
            self._changed = trio.Event()
            failures = self.failures
            while step := self._next_step():
                if not await self._switch(*step):
                    if self.failures == failures + 1:
                        lost()
                    await trio.sleep(RETRY_S)
            await self._changed.wait()

    def _next_step(self) -> tuple[Side, bool] | None:
        for side in Side:
            if side is not self._wanted and self.on[side] is not False:
                return side, False
        return (self._wanted, True) if self._wanted and not self.on[self._wanted] else None

    async def _switch(self, side: Side, on: bool) -> bool:
        self.on[side] = None
        if self._command:
            command = [*self._command, side.value, "on" if on else "off"]
            try:
                with trio.fail_after(COMMAND_S):
                    await trio.run_process(command, deliver_cancel=_kill)
            except (OSError, subprocess.CalledProcessError, trio.TooSlowError) as error:
                self.failures += 1
                log.error("%s failed: %s", shlex.join(command), str(error) or "it took too long")
                return False
        self.on[side] = on
        return True


async def _kill(process: trio.Process) -> None:
    process.kill()
