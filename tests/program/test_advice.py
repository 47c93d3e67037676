from pathlib import Path

import pytest
from program_bench import KILNS, schema_of

import hotpair
from hotpair.plant.plant import Plant
from hotpair.program.advice import warnings

P = "class P(Program):\n def step(self, cycle): pass\n"
COMMAND = " @command\n def go(self): pass\n"


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        (P + " loops = [Pid(), Pid()]", "P.loops can be changed but is not replicated"),
        (P + " seen: ClassVar[dict] = {}", "P.seen can be changed"),
        (P + " pair = (Pid(), Pid())", "P.pair can be changed"),
        ("class Filter: pass\n" + P + " f = Filter()", "P.f can be changed"),
        ("@dataclass\nclass Z:\n pid = Pid()\n" + P + " z: Z", "Z.pid can be changed"),
        ("@dataclass\nclass Z:\n" + COMMAND + P + " z: Z", "Z.go cannot be reached; make Z a Unit"),
        (P + " @staticmethod\n" + COMMAND, "P.go cannot be reached; make it a plain method"),
        (P + " @command\n async def go(self): pass", "its body never runs"),
        (P + "@command\ndef go(self): pass", "go cannot be reached; indent it"),
        (P + " def f(self):\n  @command\n  def go(self): pass", "it is in a method"),
        (
            "class B(Unit):\n" + COMMAND + P.replace("(P", "(B, P") + " def go(self): 0",
            "overridden",
        ),
        (P + " count: int = 0\n def f(self): self.cuont = 1", "line 8: self.cuont is not"),
        ("class U(Unit):\n def setp(self, c): pass\n" + P + " u: U", "should setp be"),
        ("class U(Unit): 0\n" + P + " u: U\n def f(self): self.u.step(0)", "P calls u.step"),
        (P + " dry = Alarm('Dry')", "the alarm P.dry is never updated"),
    ],
)
def test_what_would_not_work_as_it_seems_is_named(tmp_path, source, warning):
    (found,) = warnings(schema_of(source, tmp_path))
    assert warning in found


def test_constants_are_no_cause_for_a_warning(tmp_path):
    constants = " T = Tuning(1)\n N = (1, 'a')\n G = StrEnum('G', 'a').a\n p = property(len)\n"
    assert warnings(schema_of(P + constants, tmp_path)) == []


EXAMPLES = sorted(Path(hotpair.__file__).parent.glob("examples/*/plant.toml"))


@pytest.mark.parametrize("config", [KILNS, *EXAMPLES], ids=lambda path: path.parent.name)
def test_sound_programs_get_none(config):
    assert warnings(Plant(config).schema) == []
