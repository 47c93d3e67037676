"""Errors that are the user's to mend: shown as a message, never as a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class Refused(Exception):
    """The message names the cause and, where there is one, the remedy."""


class BadKey(Refused):
    """A wrong entry in a table of the config. `key` is relative to that table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


def suggest(word: str, known: Iterable[str]) -> str:
    """What to write instead of an unknown word."""
    choices = sorted(known)
    if close := get_close_matches(word[:100].lower(), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from: {', '.join(choices[:40])}" if choices else "there are none"


def valid_text(text: str, most: int = 2000) -> str:
    """Bounded, and fit to be encoded: what is not Unicode, such as a stray byte, is spelt out."""
    text = str.encode(text[: most + 1], "utf-8", "backslashreplace").decode()
    return text if len(text) <= most else text[: most - 1] + "…"


def lone_error(error: BaseException) -> BaseException:
    """Nurseries wrap what a task raises; unwrap it where there is only one."""
    while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]
    return error
