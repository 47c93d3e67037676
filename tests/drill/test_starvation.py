from pathlib import Path
from types import SimpleNamespace

from hotpair.drill.bench.starvation import Starvation


def test_it_gives_the_longest_new_wait_and_nothing_from_before_the_first_look(monkeypatch):
    counts = {"/proc/1/schedstat": b"5 9000000000 7", "/proc/2/schedstat": b"5 0 7"}

    def read(path):
        if str(path) not in counts:
            raise FileNotFoundError
        return counts[str(path)]

    monkeypatch.setattr(Path, "read_bytes", read)
    starvation = Starvation({name: SimpleNamespace(pid=pid) for pid, name in enumerate("ABC", 1)})
    assert starvation.since_last_look_s() == 0
    counts |= {"/proc/1/schedstat": b"6 9010000000 8", "/proc/2/schedstat": b"6 120000000 8"}
    assert starvation.since_last_look_s() == 0.12
    assert starvation.since_last_look_s() == 0
