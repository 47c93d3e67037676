"""The words from which scenarios are put together."""

from operator import methodcaller as do
from signal import SIGKILL

from hotpair.drill.script import BRIEF, TAKEOVER, Act, Gap

MASTER, STANDBY, ARBITER = "master", "standby", "arbiter"
TAKES_OVER = "The standby takes over with no bump"
CARRIES_ON = "The master carries on"
NO_MASTER = "No side writes"


def kill(role: str, writer: str, gap: Gap = TAKEOVER, names: str = "other_lost") -> Act:
    return Act(f"Kill the {role}'s process", (do("send", SIGKILL, role),), writer, gap, (names,))


def power_off(role: str, writer: str, gap: Gap = TAKEOVER) -> Act:
    text = f"Cut the power of the {role}'s PC"
    return Act(text, (do("cut_power", role),), writer, gap, ("other_lost",))


def restart(role: str, writer: str, gap: Gap = BRIEF) -> Act:
    return Act(f"Start the {role} again", (do("start", role), do("await_redundancy")), writer, gap)


def mend(writer: str, gap: Gap = BRIEF) -> Act:
    return Act("Mend it", (do("mend"),), writer, gap)
