"""Answers questions about one side's recording, in a process of its own."""

import signal
import sys
from pathlib import Path
from typing import Any

import msgspec

from hotpair.errors import Refused
from hotpair.record import trend
from hotpair.record.archive import Archive
from hotpair.record.packing import Damaged

PARTS_PER_PAGE = 5000


def answer(archive: Archive, question: dict[str, Any]) -> Any:
    match question.pop("what"):
        case "names":
            return trend.catalog(archive)
        case "trend":
            return trend.trend(archive, **question)
        case "index":
            parts = [part for part in archive.index() if part.key > tuple(question["after"])]
            more = len(parts) > PARTS_PER_PAGE
            return {"parts": parts[:PARTS_PER_PAGE], "more": more, "damage": archive.damage}
        case _:
            return archive.load(tuple(question["key"]))


def main(folder: Path) -> None:
    """A question is a JSON line. An answer is an HTTP status, the body's length, and the body."""
    signal.signal(signal.SIGABRT, signal.SIG_IGN)  # systemd's watchdog means it for the controller
    archive = Archive(folder)
    for line in sys.stdin.buffer:
        try:
            status, document = 200, answer(archive, msgspec.json.decode(line))
        except (Refused, Damaged) as error:
            status, document = 409, {"error": str(error)}
        finally:
            archive.close()  # an open file would keep its room on the disk after it is deleted
        body = msgspec.json.encode(document)
        sys.stdout.buffer.write(status.to_bytes(2) + len(body).to_bytes(4) + body)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
