"""`hotpair settings export`, `compare` and `import`."""

import argparse
import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotpair.cli.arguments import Commands
from hotpair.cli.sides import Document, add_change, add_query, read, say, warn
from hotpair.errors import Refused, suggest

if TYPE_CHECKING:
    from hotpair.panel.client import Client

_ENVELOPE_BYTES = 1024  # what an order takes beside its value


def register(commands: Commands) -> None:
    group = commands.add_parser("settings", help="export, compare or import all settings")
    actions = group.add_subparsers(metavar="ACTION", required=True)
    parsers = [
        add_query(actions, "export", "write the running settings to a file", _export),
        add_query(actions, "compare", "list where a file differs; exit 1 if it does", _compare),
        add_change(actions, "import", "put a file's settings in force, all or none", _import),
    ]
    for parser in parsers:
        parser.add_argument("file", type=Path, help="the file of settings, in TOML")
        parser.add_argument("only", nargs="*", metavar="NAME", help="only these units or settings")
    parsers[0].add_argument("--replace", action="store_true", help="even if the file exists")


def _chosen(settings: list[Document], only: list[str]) -> list[Document]:
    def within(setting: Document, word: str) -> bool:
        return f"{setting['name']}.".startswith(f"{word}.")

    for word in only:
        if not any(within(setting, word) for setting in settings):
            hint = suggest(word, (setting["name"] for setting in settings))
            raise Refused(f"there is no setting or unit {word!r}; {hint}")
    return [s for s in settings if not only or any(within(s, word) for word in only)]


def _export(args: argparse.Namespace) -> int:
    from hotpair.plant import settings_file

    path: Path = args.file
    if path.exists() and not (args.replace and path.is_file()):
        raise Refused(f"{path} exists already; choose another name, or add --replace")
    settings = _chosen(read(args, "/api/values")["settings"], args.only)
    title = f"Settings, exported {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %z}"
    draft = path.parent / f".{path.name}.new"  # a full disk must not spoil the file it replaces
    try:
        draft.write_text(settings_file.export(settings, title), "utf-8")
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise Refused(f"cannot write {path}: {error.strerror}") from None
    result = {"file": str(path), "settings": len(settings)}
    say(json.dumps(result) if args.json else f"Wrote {len(settings)} settings to {path}.")
    return 0


def _compare(args: argparse.Namespace) -> int:
    from hotpair.plant import settings_file

    settings = read(args, "/api/values")["settings"]
    filed, chosen = settings_file.read(args.file, settings), _chosen(settings, args.only)
    found = [str(difference) for difference in settings_file.compare(filed, chosen)]
    say(*([json.dumps(found)] if args.json else found or [f"All {len(chosen)} settings agree."]))
    return 1 if found else 0


def _import(args: argparse.Namespace, side: "Client") -> tuple[str, Any]:
    from hotpair.panel.server import MOST_BODY_BYTES
    from hotpair.plant import settings_file

    settings = side.get("/api/values")["settings"]
    filed, chosen = settings_file.read(args.file, settings), _chosen(settings, args.only)
    wanted = [setting for setting in chosen if setting["name"] in filed]
    if not wanted:
        raise Refused(f"{args.file} has no setting of {', '.join(args.only)}")
    if left := [setting["name"] for setting in chosen if setting["name"] not in filed]:
        warn(f"not in the file, and left as they are: {', '.join(left)}")
    differing = [setting for setting in wanted if settings_file.compare(filed, [setting])]
    for attempt in (wanted, differing or wanted[:1]):
        values = {setting["name"]: filed[setting["name"]] for setting in attempt}
        text = json.dumps(values, ensure_ascii=False, separators=(",", ":"))
        if len(text.encode()) <= MOST_BODY_BYTES - _ENVELOPE_BYTES:
            return args.file.name[:200], values
    limit = f"{MOST_BODY_BYTES // 1024} KiB"
    raise Refused(f"what differs is over the limit of {limit}; name one unit at a time")
