"""What each side tells the other about itself. It crosses the peer link: only add to it."""

from msgspec import Struct


class Brief(Struct, kw_only=True, frozen=True, omit_defaults=True):
    cycle_ms: int
    program: str
    master: bool = False
    leading: bool = False  # its state is the pair's state
    live: bool = False  # its state is a running one, and not only a copy from disk
    revision: int = 0
    changes: int = 0
    stored: int | None = 0  # changes that are on its disk; None if the disk is failing
    collisions: int = 0
    program_collisions: int = 0
    holding: bool = False
    on_own_port: bool | None = None  # of the arbiter; None until it has checked
    checking_port: bool = False
    failed: list[str] = []  # devices
    answering: list[str] = []  # buses
    problems: dict[str, str] = {}
    speaks: int = 1  # the highest version of the peer protocol
    turn: int = 0
    tenure: int = 0
    steps: bool = True  # false while it could not run the program yet
    failed_units: int = 0
    silenced: list[str] = []  # devices that the master leaves to their watchdogs
    set_aside: str = ""  # what this side had that the pair's state lacks
    giving_way: str = ""  # why
    awaits_arbiter: bool = False  # it has not had a status since it started
    was_slow: bool = False  # its latest step did not fit into the cycle
