"""`hotpair history` and `replay`."""

from hotpair.cli.arguments import Commands


def register(commands: Commands) -> None:
    pass
