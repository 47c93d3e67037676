"""The part of `plant.toml` that says where things are."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hotpair.arbiter.frames import BAUD, Side
from hotpair.errors import BadKey, Refused
from hotpair.host.address import Address, Line, network_address
from hotpair.host.key import read_key
from hotpair.plant import toml_file
from hotpair.plant.tables import PlantTable, SideTable

DEFAULT_HTTP = {Side.A: "127.0.0.1:9471", Side.B: "127.0.0.1:9472"}


@contextmanager
def blame(key: str) -> Iterator[None]:
    try:
        yield
    except BadKey as error:
        raise BadKey(f"{key}.{error.key}", error.problem) from None
    except Refused as error:
        raise BadKey(key, str(error)) from None


class Site:
    """All of `plant.toml` that an operator's command needs. It runs none of the user's code."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.folder = self.path.absolute().parent
        with self.blame_file():
            self.document = toml_file.read(self.path)
            self.table = toml_file.convert(self.document, PlantTable)
            self.sides = self._sides()
        self.cycle_ms = self.table.cycle_ms
        self.cycle_s = self.cycle_ms / 1000
        self.lease_s = 2 * self.cycle_s
        self.margin_s = (self.table.margin_ms or self.cycle_ms / 5) / 1000

    @contextmanager
    def blame_file(self) -> Iterator[None]:
        try:
            yield
        except Refused as error:
            raise Refused(f"{self.path}: {error}") from None

    def _sides(self) -> dict[Side, SideTable]:
        sides: dict[Side, SideTable] = {}
        for name, table in self.table.side.items():
            if name.upper() not in ("A", "B"):
                looks = " (that letter is Cyrillic)" if name.upper() in ("А", "В") else ""
                raise BadKey(f"side.{name}", f"a side is a Latin A or B{looks}")
            if Side(name.upper()) in sides:
                raise BadKey(f"side.{name}", "this side is given twice; keep one")
            sides[Side(name.upper())] = table
        for side in Side:
            if side not in sides:
                raise BadKey(f"side.{side}", "this table is missing; one file describes both PCs")
        a, b = sides[Side.A].peers, sides[Side.B].peers
        if bool(a) != bool(b) or set(a) & set(b):
            raise BadKey("side.B.peer", "give each side an address of its own, or neither one")
        if len(a) != len(b):
            raise BadKey("side.B.peer", f"give as many addresses as side A has: {len(a)}")
        return sides

    def key(self) -> bytes:
        with self.blame_file(), blame("key_file"):
            return read_key(self.folder / self.table.key_file)

    def state_path(self, side: Side) -> Path:
        return self.folder / self.table.state_dir / side

    def peer_links(self, side: Side) -> list[tuple[Address, Address]]:
        """For each link, this side's address and the other's."""
        ends = zip(self.sides[side].peers, self.sides[side.other].peers, strict=True)
        return [(Address.parse(here), Address.parse(there)) for here, there in ends]

    def http(self, side: Side) -> Address:
        return Address.parse(self.sides[side].http or DEFAULT_HTTP[side])

    def url(self, side: Side) -> str:
        table = self.sides[side]
        return (table.url or f"http{'s' if table.tls_cert else ''}://{self.http(side)}").rstrip("/")

    def arbiter_line(self, side: Side, key: bytes) -> Line:
        return Line(self.resolve(self.sides[side].arbiter), BAUD, key=key)

    def resolve(self, port: str) -> str:
        return port if network_address(port) else str(self.folder / port)
