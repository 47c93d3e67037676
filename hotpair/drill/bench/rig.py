"""Two controller processes and the arbiter's, on a plant's simulated devices.

The plant's own ports, addresses, key and state are never used: each side gets a copy of the
config that names pseudo-terminals, loopback and a scratch folder.
"""

import contextlib
import copy
import ctypes
import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any

import tomli_w
import trio

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.cables import Cables
from hotpair.errors import Refused
from hotpair.host.address import Address
from hotpair.host.key import create_key, read_key
from hotpair.panel.access import arbiter_token, operator_token
from hotpair.panel.client import Client, Unreachable
from hotpair.plant.plant import Plant, device_tables
from hotpair.sim.wiring import Wiring, peer_wire

ARBITER = "arbiter"
START_S = 30.0
POLL_S = 0.05
DYING_S = 10.0
_SET_PARENT_DEATH_SIGNAL = 1
_prctl = ctypes.CDLL(None).prctl


def _peer_key(addresses: list[Address]) -> dict[str, str | list[str]]:
    """One link is given as text, which every release can read."""
    texts = [str(address) for address in addresses]
    return {"peer": texts if len(texts) > 1 else texts[0]} if texts else {}


class Rig:
    """Processes are named "A", "B" and "arbiter"."""

    def __init__(self, plant: Plant, folder: Path, wiring: Wiring, cables: Cables) -> None:
        self.plant = plant
        self.folder = folder
        self.wiring = wiring
        self.command = [sys.executable, "-m", "hotpair"]
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.key_file = folder / "pair.key"
        create_key(self.key_file)
        key = read_key(self.key_file)
        self.token = operator_token(key)
        self.http = {name: cables.spare_address() for name in (*Side, ARBITER)}
        self.clients = {
            name: Client(f"http://{at}", arbiter_token(key) if name == ARBITER else self.token)
            for name, at in self.http.items()
        }
        self.arbiter_ports = {s: cables.pty(f"arbiter>{s}", f"{s}>arbiter") for s in Side}
        self.documents = self._documents(cables)  # each side's config; written when it starts
        (folder / "plant.toml").write_text(tomli_w.dumps(self.documents[Side.A]), "utf-8")

    def _documents(self, cables: Cables) -> dict[str, dict[str, Any]]:
        plant, document = self.plant, copy.deepcopy(self.plant.document)
        document |= {"program": str(plant.folder / plant.table.program.strip())}
        document |= {"key_file": "pair.key", "state_dir": "state", "side": {}, "simulation": {}}
        document.pop("access", None)  # the rig has a key of its own, and uses its shared token
        for table in device_tables(document.get("device", {})).values():
            if ".py:" in table["type"]:
                table["type"] = str(plant.folder / table["type"].strip())
        peers = {side: [cables.spare_address() for _ in plant.sides[side].peers] for side in Side}
        for side in Side:
            ports = {}
            for name, dialect in plant.dialects.items():
                cable = cables.pty if dialect.shared else cables.tcp_server
                ports[name] = cable(f"{side}>bus.{name}", f"bus.{name}>{side}")
                document["bus"][name]["rs485"] = False  # a pty has no such mode
            document["side"][side] = {
                "arbiter": cables.pty(f"{side}>arbiter", f"arbiter>{side}"),
                "http": str(self.http[side]),
                "ports": ports,
            } | _peer_key(peers[side])
        documents: dict[str, dict[str, Any]] = {side: copy.deepcopy(document) for side in Side}
        for side in Side:
            ends = enumerate(peers[side.other])
            relays = [cables.udp_relay(peer_wire(side, link), end) for link, end in ends]
            documents[side]["side"][side.other] |= _peer_key(relays)
        return documents

    # Processes

    def start(self, name: str, letter: str | None = None) -> None:
        """Start a process. `letter` is the --side that it is given, if not its own."""
        self.kill(name)
        if name == ARBITER:
            a, b = self.arbiter_ports.values()
            arguments = ["arbiter", "run", "--port-a", a, "--port-b", b, "--key-file", "pair.key"]
            arguments += ["--http", str(self.http[name]), "--state-dir", "state/arbiter"]
        else:
            config = self.folder / f"plant-{name}.toml"
            config.write_text(tomli_w.dumps(self.documents[name]), "utf-8")
            arguments = ["run", config.name, "--side", letter or name]
        with (self.folder / f"{name}.log").open("ab") as log:
            fcntl.flock(log, fcntl.LOCK_SH)  # held while the process or any child of it lives
            self.processes[name] = subprocess.Popen(
                [*self.command, *arguments],
                cwd=self.folder,
                env={k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,  # the group stands for its PC; and Ctrl-C is for us
                preexec_fn=lambda: _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL),
            )

    def running(self, name: str) -> bool:
        return name in self.processes and self.processes[name].poll() is None

    def signal(self, name: str, number: int) -> float:
        """To the process alone, not its children. Returns the time at which it was sent."""
        now = trio.current_time()
        self.processes[name].send_signal(number)
        return now

    def kill(self, name: str) -> None:
        """As if its PC lost power: the process's children end with it."""
        self.cut_power(name)
        if process := self.processes.pop(name, None):
            process.wait()

    def cut_power(self, name: str) -> float:
        """Like `kill`, but waits for nothing. Returns the time."""
        now = trio.current_time()
        # The number of a group that has died out may be another's by now.
        if name in self.processes and (self.running(name) or self._has_survivors(name)):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.processes[name].pid, signal.SIGKILL)
        return now

    def kill_all(self) -> None:
        """Returns once no process is left that could write into the folder."""
        for name in list(self.processes):
            self.kill(name)
        deadline = time.monotonic() + DYING_S
        while any(map(self._has_survivors, self.http)) and time.monotonic() < deadline:
            time.sleep(POLL_S)

    def _has_survivors(self, name: str) -> bool:
        with (self.folder / f"{name}.log").open("ab") as log:
            try:
                fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def log(self, name: str) -> str:
        path = self.folder / f"{name}.log"
        return path.read_text(errors="replace") if path.exists() else ""

    # Asking

    async def get(self, name: str, path: str = "/api/status") -> Any:
        """None if the process does not answer."""
        try:
            return await trio.to_thread.run_sync(
                self.clients[name].get, path, 1.0, abandon_on_cancel=True
            )
        except Unreachable:
            return None

    async def post(self, name: str, action: str, /, **body: Any) -> Any:
        """Such as `post("A", "set", name="soak_c", value=500)`."""
        return await trio.to_thread.run_sync(
            self.clients[name].post, f"/api/{action}", body, abandon_on_cancel=True
        )

    @property
    def writer(self) -> Side | None:
        """Who sent the latest command on any bus."""
        return next((sent.side for sent in reversed(self.wiring.sent) if sent.commands), None)

    async def redundant(self) -> bool:
        statuses = [await self.get(side) for side in Side]
        return all(status and status["master"] and status["failover_ready"] for status in statuses)

    async def until(
        self, condition: Callable[[], Awaitable[object] | object], within_s: float
    ) -> bool:
        with trio.move_on_after(within_s):
            while True:
                result = condition()
                if await result if isinstance(result, Awaitable) else result:
                    return True
                await trio.sleep(POLL_S)
        return False

    async def start_all(self) -> None:
        """A as master and B as its standby; then the plant's `[simulation] start` command."""
        await self.start_pair()
        await self.start_program()

    async def start_pair(self) -> None:
        """With A as master: the arbiter names whichever side it hears first."""

        def check_processes() -> None:
            for name in self.processes:
                if not self.running(name):
                    raise Refused(f"{name} ended as it started: {self.log(name).strip()[-600:]}")

        async def leads() -> bool:
            check_processes()
            return bool((status := await self.get(Side.A)) and status["master"] == Side.A)

        async def ready() -> bool:
            check_processes()
            return await self.redundant()

        patience_s = START_S + 20 * self.plant.cycle_s
        self.start(ARBITER)
        self.start(Side.A)
        await self.until(leads, patience_s)
        self.start(Side.B)
        if not await self.until(ready, patience_s):
            status = await self.get(Side.A) or {"failover_obstacles": ["side A does not answer"]}
            raise Refused(
                f"the pair did not become ready: {'; '.join(status['failover_obstacles'])}"
            )

    async def start_program(self) -> None:
        if command := self.plant.table.simulation.start:
            unlinked = not self.plant.sides[Side.A].peers
            answer = await self.post(Side.A, "command", name=command, anyway=unlinked)
            if answer["outcome"] != "done":
                raise Refused(f"{self.plant.path}: simulation.start: {answer['text']}")


@contextlib.asynccontextmanager
async def open_rig(
    plant: Plant, make_wiring: Callable[[Plant], Wiring] = Wiring
) -> AsyncIterator[Rig]:
    """However this ends, even by SIGKILL, no process is left behind."""
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="hotpair-")))
        async with trio.open_nursery() as nursery:
            wiring = make_wiring(plant)
            nursery.start_soon(wiring.run)
            rig = Rig(plant, folder, wiring, Cables(wiring, nursery, cleanup))
            try:
                yield rig
            finally:
                rig.kill_all()
                nursery.cancel_scope.cancel()
