"""How a side's previous process ended, where it could not say so itself."""

import contextlib
from collections.abc import Iterable

import msgspec

from hotpair.health.journal import Event
from hotpair.host.black_box import BlackBox
from hotpair.host.machine import Folder

FILE, VERSION = "last_run.json", 1
STOPPED = "stopped"  # the journal's last word on an orderly end
STUCK_S = 1.0  # beyond four cycles
FORGIVEN_S = 60.0  # a run this long ends a row of deaths
STRIKES_TO_FAIL = 2  # one death inside the program may be chance; being stuck there is not


class Death(msgspec.Struct, frozen=True):
    version: int
    cause: str
    program: str = ""  # its fingerprint
    strikes: int = 0  # against that program


def inquest(box: BlackBox, cycle_s: float, now: float) -> Death:
    strikes, in_program_s = 0, now - box.in_program_since
    if box.fuse_at and now >= box.fuse_at:
        cause = (
            "was killed by its own fuse: it was held up in a write until its lease was over. "
            "Give it real-time priority, or a longer cycle"
        )
    elif not box.in_program_since:
        cause = "was killed, or crashed (systemd's log says so if its watchdog did it)"
    elif in_program_s > STUCK_S + 4 * cycle_s:
        cause, strikes = (
            f"was ended after {in_program_s:.0f} s stuck in the program",
            STRIKES_TO_FAIL,
        )
    else:
        cause, strikes = "was killed, or crashed, while it ran the program", box.strikes + 1
    return Death(VERSION, cause, box.program.decode(), strikes)


def record(folder: Folder, death: Death) -> None:
    with contextlib.suppress(OSError):
        folder.append(FILE, msgspec.json.encode(death))


def recall(folder: Folder, events: Iterable[Event]) -> Death | None:
    """Each death is told once. None after an orderly end, or at the first start."""
    with contextlib.suppress(OSError, ValueError, RecursionError):
        raw = folder.read(FILE)
        folder.replace(FILE, b"")
        if raw:
            return msgspec.json.decode(raw, type=Death)
    roles = [event.text for event in events if event.kind == "role"]
    if roles and roles[-1] != STOPPED:
        cause = "ended without a word: its PC went down, or the whole service was killed"
        return Death(VERSION, cause)
    return None
