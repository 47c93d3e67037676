"""`hotpair opcua`."""

from hotpair.cli.arguments import Commands


def register(commands: Commands) -> None:
    pass
