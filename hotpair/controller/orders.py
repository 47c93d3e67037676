"""Hands an operator's order to the program."""

from hotpair.controller.messages import Order
from hotpair.program import actions
from hotpair.program.runner import Runner


def carry_out(order: Order, runner: Runner) -> str:
    """Returns what was done, in words. Raises `Refused`, having changed nothing."""
    return actions.carry_out(runner, order.action, order.name, order.value)
