"""What a scenario can do as an operator. Each call raises `Refused` unless it is done."""

from abc import ABC, abstractmethod
from typing import Any

from hotpair.controller.messages import Action
from hotpair.errors import Refused


class Unconfirmed(Refused):
    """The order may or may not have been carried out."""


class Operator(ABC):
    @abstractmethod
    async def order(self, action: Action, name: str = "", value: Any = None, **how: Any) -> str: ...

    async def set(self, name: str, value: Any) -> None:
        await self.order("set", name, value)

    async def command(self, name: str, **arguments: Any) -> None:
        await self.order("command", name, arguments)

    async def acknowledge(self, name: str = "") -> None:
        """An alarm, all of a unit's, or all."""
        await self.order("acknowledge", name)

    async def shelve(self, name: str, seconds: float) -> None:
        await self.order("shelve", name, seconds)

    async def unshelve(self, name: str) -> None:
        await self.order("unshelve", name)

    async def force(self, point: str, value: Any) -> None:
        await self.order("force", point, value)

    async def release(self, point: str = "") -> None:
        """A forced point, or all."""
        await self.order("release", point)
