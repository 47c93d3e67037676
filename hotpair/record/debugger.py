"""pdb, stopping in the program's own code only."""

import pdb
import sys

_LIBRARIES = {"hotpair", "msgspec", "trio", *sys.stdlib_module_names}


class Debugger(pdb.Pdb):
    def __init__(self) -> None:
        super().__init__(skip=_LIBRARIES, nosigint=True)
        self.has_quit = False

    def is_skipped_module(self, module_name: str | None) -> bool:
        return module_name is None or module_name.partition(".")[0] in _LIBRARIES

    def set_quit(self) -> None:
        """pdb's way to quit is an exception, which would pass for a failure of the step."""
        self.has_quit = True
        self.clear_all_breaks()
        self.set_continue()
