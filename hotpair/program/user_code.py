"""Loads the Python files that a config names, and words their errors without a traceback."""

import dis
import sys
import traceback
import types
from functools import lru_cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hotpair.errors import Refused, suggest, valid_text

LONGEST_ERROR = 400
LONGEST_TRACEBACK = 4000
MOST_FRAMES = 12
_PACKAGE = Path(__file__).parents[1]


class UserCode:
    """The files of one plant. Each runs once, and may import its neighbours."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, types.ModuleType] = {}
        self._found_imported: set[str] = set()  # neighbours, by a script that loads the plant

    def load(self, reference: str) -> Any:
        """`file.py:Name` gives that name, and `file.py` the module."""
        file, _, name = reference.strip().partition(":")
        if not file.endswith(".py"):
            raise Refused(f"{reference!r} is not FILE.py:NAME; write it like furnace.py:Furnace")
        path = (self._folder / file).resolve()
        if path not in self._modules:
            self._modules[path] = self._run(path)
        module = self._modules[path]
        if name and not hasattr(module, name):
            known = [n for n, v in vars(module).items() if callable(v) and n[0] != "_"]
            close = [n for n in known if n.lower() == name.lower()] or known
            raise Refused(f"{file} has no {name!r}; {suggest(name, close)}")
        return getattr(module, name) if name else module

    def _run(self, path: Path) -> types.ModuleType:
        if path.stem in sys.modules and self._is_ours(sys.modules[path.stem], path):
            return sys.modules[path.stem]  # a neighbour has imported it already
        try:
            source = path.read_bytes()
        except OSError as error:
            raise Refused(f"cannot read {path}: {error.strerror}") from None
        if not self._modules:
            _enter(path.parent)
            self._found_imported = set(_neighbours())
        name = f"_plant_{sha256(bytes(path)).hexdigest()[:8]}"
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        if _is_free(path):  # so that a neighbour's import gets this very module
            sys.modules[path.stem] = module
        try:
            exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise Refused(describe(error)) from None
        return module

    def _is_ours(self, module: types.ModuleType, path: Path) -> bool:
        return bool(self._modules) and getattr(module, "__file__", None) == str(path)

    def digest(self) -> bytes:
        """Covers the named files, and the neighbours that they have imported."""
        files = {name: Path(module.__file__ or "") for name, module in _neighbours().items()}
        doubtful = {name: files.pop(name) for name in self._found_imported & files.keys()}
        paths = {*self._modules, *files.values()}
        unread = list(paths)
        while doubtful and unread:
            for name in _imports(unread.pop()) & doubtful.keys():
                paths.add(doubtful[name])
                unread.append(doubtful.pop(name))
        sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
        return sha256(b"\0".join(sources)).digest()


_current_folder: list[Path] = []


def _imports(path: Path) -> set[str]:
    """The modules that a file imports outside its functions and classes."""
    if path.suffix != ".py":
        return set()
    instructions = dis.get_instructions(compile(path.read_bytes(), path, "exec"))
    return {each.argval for each in instructions if each.opname == "IMPORT_NAME"}


def _neighbours() -> dict[str, types.ModuleType]:
    files = {
        name: vars(module).get("__file__") for name, module in list(sys.modules.items()) if module
    }
    return {
        name: sys.modules[name]
        for name, file in files.items()
        if file and "." not in name and Path(file).parent in _current_folder and _is_plant(name)
    }


def _is_plant(name: str) -> bool:
    return name != "__main__" and not name.startswith(("test_", "conftest", "_plant_"))


def _enter(folder: Path) -> None:
    """Forget the last plant's modules, so that loading again sees edited files."""
    for name in _neighbours():
        del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if Path(entry) not in _current_folder]
    sys.path.append(str(folder))  # last, so that a plant's file cannot shadow a library
    _current_folder[:] = [folder]


def _is_free(path: Path) -> bool:
    if not path.stem.isidentifier() or path.stem in sys.modules:
        return False
    found = find_spec(path.stem)
    return found is None or found.origin == str(path)


def describe(error: BaseException) -> str:
    """The error on one line, after the last line of the user's own code that led to it."""
    if isinstance(error, SyntaxError) and error.filename:
        return valid_text(f"{Path(str(error.filename)).name}:{error.lineno}: {error.msg}")
    text = f"{place(error)}{type(error).__name__}: {message(error)}".removesuffix(": ")
    return valid_text(text)


def place(error: BaseException) -> str:
    """`file.py:12: `, or nothing if none of the user's code led to the error."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if _is_users(path := Path(frame.f_code.co_filename)):
            return valid_text(f"{path.name}:{line}: ")
    return ""


def message(error: BaseException) -> str:
    try:
        return " ".join(valid_text(str(error), LONGEST_ERROR).splitlines())
    except BaseException:  # its __str__ is the user's code too
        return "(its text cannot be shown)"


def reason(error: BaseException) -> str:
    """Its message, or the line that raised it where it has none, as with a bare `assert`."""
    cause = error.__cause__  # msgspec wraps a ValueError, and adds the path
    if cause is not None and not message(cause):
        return describe(cause) + message(error)
    return message(error) or describe(error)


def trace(error: BaseException) -> str:
    """The traceback from the user's first frame on, after that of the error's cause."""
    cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    text = (f"{_trace(cause)}\n\nwhich led to:\n\n" if cause is not None else "") + _trace(error)
    return valid_text(text[-LONGEST_TRACEBACK:], LONGEST_TRACEBACK)


def _trace(error: BaseException) -> str:
    return f"{frames(error)}{type(error).__name__}: {message(error)}".removesuffix(": ")


def frames(error: BaseException) -> str:
    places = list(traceback.walk_tb(error.__traceback__))[-MOST_FRAMES:]
    while places and not _is_users(Path(places[0][0].f_code.co_filename)):
        del places[0]
    lines = traceback.StackSummary.extract(iter(places)).format()
    return valid_text("".join(["Traceback (most recent call last):\n", *lines]), LONGEST_TRACEBACK)


@lru_cache(maxsize=256)
def _is_users(path: Path) -> bool:
    libraries = (_PACKAGE, Path(sys.prefix), Path(sys.base_prefix) / "lib")
    is_example = path.is_relative_to(_PACKAGE / "examples")
    return is_example or (path.is_absolute() and not any(map(path.is_relative_to, libraries)))
