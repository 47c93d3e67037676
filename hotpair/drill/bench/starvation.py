"""How long the kernel keeps a rig's processes waiting for a processor."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from subprocess import Popen


class Starvation:
    def __init__(self, processes: Mapping[str, Popen[bytes]]) -> None:
        self._processes = processes
        self._waited_ns: dict[int, int] = {}

    def since_last_look_s(self) -> float:
        """The longest wait of any one. Time spent asleep or stopped is not counted."""
        before, self._waited_ns = self._waited_ns, {}
        for process in self._processes.values():
            with contextlib.suppress(OSError):  # it has ended, or the kernel keeps no such count
                counts = Path(f"/proc/{process.pid}/schedstat").read_bytes().split()
                self._waited_ns[process.pid] = int(counts[1])
        waits = (ns - before.get(pid, ns) for pid, ns in self._waited_ns.items())
        return max(waits, default=0) / 1e9
