"""What a name that a person types stands for."""

from hotpair.errors import Refused, suggest
from hotpair.record.columns import roots
from hotpair.record.format import Layout


def roots_for(name: str, layout: Layout) -> set[str]:
    """The fields and points that the name is, contains, or is a member of."""
    return {
        root.name
        for root in roots(layout)
        if covers(name, root.name) or name.startswith(tuple(root.name + mark for mark in "._:"))
    }


def covers(name: str, column: str) -> bool:
    """`zone_c` covers `zone_c.1`, and so does `zone_c_1`, its name on the page."""
    return column.startswith((f"{name}.", f"{name}:")) or is_alias(name, column)


def is_alias(name: str, column: str) -> bool:
    return len(name) == len(column) and all(
        typed == real or (typed, real) == ("_", ".")
        for typed, real in zip(name, column, strict=True)
    )


def unknown(name: str, layout: Layout) -> Refused:
    known = [root.name for root in roots(layout)]
    return Refused(f"nothing called {name!r:.100} is recorded; {suggest(name, known)}")
