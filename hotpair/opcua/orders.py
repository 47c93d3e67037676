"""Turns writes and method calls into orders. Nothing a client sends is stored in a node."""

import logging
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from hotpair.opcua.documents import Shape
from hotpair.opcua.model import PAIR, Method, Variable, node_id
from hotpair.opcua.nodes import status
from hotpair.opcua.samples import Sample
from hotpair.opcua.side import Login, SideLink
from hotpair.opcua.space import Space
from hotpair.opcua.variants import Unfit, from_variant
from hotpair.plant.users import Role

log = logging.getLogger(__name__)

UNCONFIRMED = StatusCodes.BadTimeout  # it may have happened; with any other Bad, it has not
_OUTCOMES = {
    "done": StatusCodes.Good,
    "refused": StatusCodes.BadRequestNotAllowed,
    "denied": StatusCodes.BadUserAccessDenied,
}

Order = tuple[str, dict[str, Any]]  # the API's route and its body
Awaited = Callable[[], bool]  # whether the client still waits for the answer


class Orders:
    def __init__(self, space: Space, link: SideLink, serving: Callable[[], bool]) -> None:
        self.last_answer = ""
        self._space = space
        self._link = link
        self._serving = serving

    async def write(self, login: Login, write: ua.WriteValue, awaited: Awaited) -> ua.StatusCode:
        node = self._space.find(write.NodeId)
        if not self._space.has(write.NodeId):
            return status(StatusCodes.BadNodeIdUnknown)
        is_value = write.AttributeId == AttributeIds.Value
        if not (isinstance(node, Variable) and node.role and is_value):
            return status(StatusCodes.BadNotWritable)
        name, shape = node.key[1], node.shape

        def compose() -> Order:
            vouched_for = write.Value.StatusCode is None or write.Value.StatusCode.is_good()
            if write.IndexRange or not vouched_for:
                raise Unfit(StatusCodes.BadWriteNotSupported, "write a whole value of good quality")
            return "set", {"name": name, "value": from_variant(shape, write.Value.Value)}

        return (await self._give(login, node.role, name, compose, awaited))[0]

    async def call(
        self, login: Login, call: ua.CallMethodRequest, awaited: Awaited
    ) -> ua.CallMethodResult:
        node = self._space.find(call.MethodId)
        # One tube's method on another tube's object must not start either.
        if not (isinstance(node, Method) and node.parent and node_id(node.parent) == call.ObjectId):
            return ua.CallMethodResult(status(StatusCodes.BadMethodInvalid))
        method, result = node, ua.CallMethodResult()

        def compose() -> Order:
            given = _arguments(method.parameters, call.InputArguments or [], result)
            if method.action == "once":
                if not given["id"]:
                    raise Unfit(StatusCodes.BadInvalidArgument, "the id is empty")
                body = {"id": given["id"], "name": given["command"], "value": given["arguments"]}
                return "command", body
            value = given if method.action == "command" else given.get("seconds")
            return method.action, {"name": method.target, "value": value}

        result.StatusCode, text = await self._give(login, node.role, node.key[1], compose, awaited)
        if result.StatusCode.is_good():
            result.OutputArguments = [ua.Variant(text, ua.VariantType.String)]
        return result

    async def _give(
        self, login: Login, role: Role, name: str, compose: Callable[[], Order], awaited: Awaited
    ) -> tuple[ua.StatusCode, str]:
        try:
            if not (login.client and login.user.may_act_as(role)):
                raise Unfit(StatusCodes.BadUserAccessDenied, f"it needs an {role}")
            action, body = compose()
            async with self._link.order_places:
                if not self._serving():
                    raise Unfit(StatusCodes.BadOutOfService, "this side cannot serve")
                if not awaited():  # whoever asked has given up, and may have moved on
                    raise Unfit(StatusCodes.BadTooManyOperations, "it waited too long for its turn")
                answer = await self._link.order(login.client, action, body)
            code, outcome = _OUTCOMES.get(answer.outcome, UNCONFIRMED), answer.outcome
            text = "; ".join([answer.text, *answer.warnings])
        except Unfit as unfit:
            code, outcome, text = unfit.code, "refused", str(unfit)
        self.last_answer = f"{name} by {login.user.name or 'nobody'}: {outcome}: {text}"[:1000]
        if code != StatusCodes.Good:  # what is done is in the side's journal
            log.info("%s", self.last_answer)
        await self._space.show({(PAIR, "last_answer"): Sample(self.last_answer)})
        return status(code), text


def _arguments(
    parameters: tuple[Shape, ...], variants: list[ua.Variant], result: ua.CallMethodResult
) -> dict[str, Any]:
    """One with a default may be null, or left off the end. Faults are marked in `result`."""
    if len(variants) > len(parameters):
        raise Unfit(StatusCodes.BadTooManyArguments, f"it takes {len(parameters)} arguments")
    if missing := [each.name for each in parameters[len(variants) :] if each.required]:
        raise Unfit(StatusCodes.BadArgumentsMissing, f"give {', '.join(missing)}")
    given, faults, codes = {}, [], []
    for parameter, variant in zip(parameters, variants, strict=False):
        code = StatusCodes.Good
        try:
            if variant.Value is not None or parameter.required:
                given[parameter.name] = from_variant(parameter, variant)
        except Unfit as unfit:
            code = unfit.code
            faults.append(f"{parameter.name}: {unfit}")
        codes.append(status(code))
    if faults:
        result.InputArgumentResults = codes
        raise Unfit(StatusCodes.BadInvalidArgument, "; ".join(faults))
    return given
