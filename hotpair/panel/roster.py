"""The users in force on a running side. They follow `plant.toml`; nothing else in it does."""

from collections.abc import Callable
from typing import Any

import trio

from hotpair.errors import Refused
from hotpair.panel.access import Access, users_fingerprint
from hotpair.plant.site import Site
from hotpair.plant.toml_file import MOST_BYTES

POLL_S = 1.0


class Roster:
    def __init__(self, site: Site, key: bytes, note: Callable[[str], None]) -> None:
        self.problem = ""  # why the file's users are not the ones in force
        self._path = site.path.absolute()
        self._key = key
        self._note = note
        self._seen: bytes | str | None = None
        self._taken: bytes | str | None = None
        self._adopt(site)

    def _adopt(self, site: Site) -> None:
        self._users, self._rules = site.table.user, site.table.access
        self.access = Access.of_plant(self._key, self._users, self._rules)
        self.fingerprint = users_fingerprint(self._users, self._rules)

    def status(self) -> dict[str, Any]:
        rules = {"read": self._rules.read, "shared_token": self._rules.shared_token}
        return rules | {"users": self.fingerprint, "problem": self.problem}

    async def follow(self) -> None:
        while True:
            await trio.sleep(POLL_S)
            await self.look()

    async def look(self) -> None:
        """A file that is half saved could lack its `[access]`: it must look the same twice."""
        before, self._seen = self._seen, await _in_thread(self._contents)
        if self._seen != before or self._seen == self._taken:
            return
        found = await _in_thread(self._load)
        if await _in_thread(self._contents) != self._seen:
            return
        self._taken = self._seen
        if isinstance(found, str):
            self.problem = f"the users stay as they were, because of {found}"
            self._note(self.problem)
            return
        self.problem = ""
        if changes := self._changes(found):
            self._adopt(found)
            self._note(f"users changed in {self._path.name}: {', '.join(changes)}")

    def _contents(self) -> bytes | str:
        try:
            with self._path.open("rb") as file:
                return file.read(MOST_BYTES + 1)
        except OSError as error:
            return str(error)

    def _load(self) -> Site | str:
        try:
            return Site(self._path)
        except Exception as error:  # no edit of a file may stop a running plant
            return str(error) if isinstance(error, Refused) else f"{self._path}: {error!r}"

    def _changes(self, site: Site) -> list[str]:
        users, rules = site.table.user, site.table.access
        changes = [f"{name} is removed" for name in self._users if name not in users]
        for name, user in users.items():
            old = self._users.get(name)
            if old is None or old.role != user.role:
                changes.append(f"{name} is {user.role}")
            if old and old.serial != user.serial:
                changes.append(f"{name} has a new token")
        if rules.shared_token != self._rules.shared_token:
            changes.append(f"the shared token is {'on' if rules.shared_token else 'off'}")
        if rules.read != self._rules.read:
            changes.append(f"reading needs {'a' if rules.read == 'token' else 'no'} token")
        return changes


async def _in_thread(work: Callable[[], Any]) -> Any:
    """A stalled disk must hold up neither the cycle nor the exit."""
    return await trio.to_thread.run_sync(work, abandon_on_cancel=True)
