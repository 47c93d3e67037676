"""Turns a POST into an order, if its sender's role allows that."""

import secrets
from typing import Annotated, Any

import msgspec

from hotpair.controller.messages import ALARM_ACTIONS, Order
from hotpair.controller.window import Window
from hotpair.panel.server import HttpError, Request, Response
from hotpair.plant.users import Role

_OUTCOMES = {"done": 200, "refused": 409, "unconfirmed": 504}


class _Change(msgspec.Struct, forbid_unknown_fields=True):
    name: str = ""
    value: Any = None
    anyway: bool = False
    id: str = ""
    via: Annotated[str, msgspec.Meta(pattern=r"\A[\w .-]{0,40}\Z")] = ""  # a gateway's name


async def serve(window: Window, action: str, request: Request) -> Response:
    user = request.sender()
    change = request.json(_Change) if request.body else _Change()
    if not user.may_act_as(role := _needed_role(window, action, change.name)):
        what = f"{action} {change.name[:200]}".strip()
        who = f"{user.name or 'this token'} has the role {user.role}"
        raise HttpError(403, f"{what} needs an {role}, and {who}")
    by = f"{user.name} at {request.client}" if user.name else request.client
    members = {"action": action, "name": change.name, "value": change.value}
    members |= {"id": change.id or secrets.token_hex(8), "anyway": change.anyway}
    members |= {"by": f"{by} via {change.via}" if change.via else by}
    try:
        order = msgspec.convert(members, Order)
    except msgspec.ValidationError as error:
        raise HttpError(400, f"the body is wrong: {error}") from None
    answer = await window.submit(order)
    document = msgspec.structs.asdict(answer) | {"id": order.id}
    return Response.json(document, _OUTCOMES[answer.outcome])


def _needed_role(window: Window, action: str, name: str) -> Role:
    if action not in ("set", "command"):
        return "operator" if action in ALARM_ACTIONS else "engineer"
    schema = window.runner.schema
    if declared := (schema.settings if action == "set" else schema.commands).get(name):
        return declared.role
    # A name unknown here is refused, unless the other side's program has it and keeps it guarded.
    s = window.standing()
    return "engineer" if s.other and s.other.program != s.brief.program else "operator"
