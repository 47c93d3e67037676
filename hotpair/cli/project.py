"""`hotpair init`, `check`, `key` and `token`: starting and checking a project."""

import argparse
import shlex
from pathlib import Path

from hotpair.cli import check
from hotpair.cli.arguments import EXAMPLE_NAMES, EXAMPLES, Commands
from hotpair.errors import Refused


def register(commands: Commands) -> None:
    parser = commands.add_parser("init", help="start a project from an example")
    parser.add_argument("example", type=str.lower, choices=EXAMPLE_NAMES)
    parser.add_argument("folder", type=Path)
    parser.set_defaults(run=_init)

    check.register(commands)

    parser = commands.add_parser("key", help="make a new key for a pair")
    parser.add_argument("file", type=Path)
    parser.set_defaults(run=_key)

    parser = commands.add_parser("token", help="print a token that the page and the API ask for")
    parser.add_argument("config", type=Path)
    parser.add_argument("--user", metavar="NAME", help="this user's, and not the shared one")
    parser.set_defaults(run=_token)


def _init(args: argparse.Namespace) -> int:
    from hotpair.host.key import create_key

    folder: Path = args.folder
    sources = sorted(path for path in (EXAMPLES / args.example).iterdir() if path.is_file())
    contents = {path.name: path.read_bytes() for path in sources if path.name != "__init__.py"}
    for name in (*contents, "pair.key"):
        if (folder / name).exists():
            raise Refused(f"{folder / name} exists already; choose another folder")
    if not (folder / ".gitignore").exists():
        contents[".gitignore"] = b"pair.key\nstate/\n__pycache__/\n"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        raise Refused(f"cannot write to {folder}: {error.strerror}") from None
    create_key(folder / "pair.key")
    print(f"Made {', '.join(contents)} and pair.key in {folder}.")
    print(f"Try it on simulated devices: hotpair demo {shlex.quote(str(folder / 'plant.toml'))}")
    if any(name.startswith("test_") for name in contents):
        print(f"Run its tests, with pytest installed: pytest {shlex.quote(str(folder))}")
    return 0


def _key(args: argparse.Namespace) -> int:
    from hotpair.host.key import create_key

    create_key(args.file)
    print(f"Made {args.file}. Both PCs need this same file.")
    return 0


def _token(args: argparse.Namespace) -> int:
    from hotpair.panel.client import token_of
    from hotpair.plant.site import Site

    print(token_of(Site(args.config), args.user))
    return 0
