"""What both sides must know of the commands to a COOLVAC. Members are only ever added."""

from msgspec import Struct, field

from hotpair.io.device.driver import Outcome

PAUSE_S = 2.0  # between commands; a parameter is taken to lag the status by no more than this
SHOWN_WITHIN_S = 6.0  # from a command to the status that shows it
SENT_WITHIN_S = 30.0  # an order that could not be sent must not surprise anyone later
LONGEST_REST_S = 600.0
FEW_TRIES = 3


class Tries(Struct):
    """Attempts at one thing, each after twice the rest of the one before."""

    count: int = 0
    since_s: float = 0.0

    @property
    def due(self) -> bool:
        rest_s: float = SHOWN_WITHIN_S * 2 ** min(self.count - 1, 10)
        return not self.count or self.since_s >= min(rest_s, LONGEST_REST_S)

    def note(self) -> None:
        self.count, self.since_s = self.count + 1, 0.0

    def tick(self, dt_s: float) -> None:
        if self.count and self.since_s < LONGEST_REST_S:
            self.since_s += dt_s


class Write(Struct):
    """A parameter write, from the program's call to its outcome."""

    raw: int
    outcome: Outcome = Outcome.PENDING
    waited_s: float = 0.0
    tries: Tries = field(default_factory=Tries)
    found: int | None = None  # what it read before the first try
    stored: int | None = None  # what it read after the last, if that was not `raw`
    failures: Tries = field(default_factory=Tries)  # of earlier writes of this value


class Running(Struct):
    """Whether the pump follows the output `running`."""

    wanted: bool | None = None
    astray_s: float | None = None  # since it was told, or last followed; None while it follows
    tries: Tries = field(default_factory=Tries)


class Setpoints(Struct):
    wanted: tuple[int, int] | None = None
    found: tuple[int, int] | None = None  # before the first try
    stored: tuple[int, int] | None = None  # what a few tries left there instead
    tries: Tries = field(default_factory=Tries)


class Memory(Struct):
    word: int = 0  # without the pump's address
    held_s: float | None = None  # how long it has been on the wire; None until it is heard there
    setpoints: tuple[int, int] | None = None  # those that the latest pulse carries
    setpoints_sent: bool = False
    pulses: int = 0  # bits that are still to be pulsed
    pulses_waited_s: float = 0.0
    regeneration: Outcome = Outcome.NONE
    regeneration_sent_s: float | None = None
    writes: dict[int, Write] = {}  # the latest for each parameter
    offered_s: float = 0.0  # how long `word` has been sent, heard or not
    cut_short: bool = False  # the latest pulse was ended by a restart of the module
    spare_pulse: int = 0  # the regeneration's bit, while it may be pulsed once more if cut short
    lost_pulses: int = 0  # bits that were asked for, and may not have reached the pump
    lost_s: float = 0.0
    roughed: bool = False  # this regeneration has asked for forevacuum...
    left_early: bool = False  # ...or has given way to a plain cool-down
    running: Running = field(default_factory=Running)
    setting: Setpoints = field(default_factory=Setpoints)
