"""Loads the Python files that a config names, and words their errors without a traceback."""

import sys
import traceback
import types
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hotpair.errors import Refused, suggest

_PACKAGE = Path(__file__).parents[1]


class UserCode:
    """The files of one plant. Each runs once, and may import its neighbours."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, types.ModuleType] = {}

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
        paths = {*self._modules, *(Path(m.__file__ or "") for m in _neighbours().values())}
        sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
        return sha256(b"\0".join(sources)).digest()


_current_folder: list[Path] = []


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
    """The error, after the last line of the user's own code that led to it."""
    if isinstance(error, SyntaxError):
        return f"{Path(error.filename or '').name}:{error.lineno}: {error.msg}"
    places = [
        (Path(frame.f_code.co_filename), line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    own = [f"{path.name}:{line}: " for path, line in places if _is_users(path)]
    return f"{own[-1] if own else ''}{type(error).__name__}: {error}".removesuffix(": ")


def _is_users(path: Path) -> bool:
    libraries = (_PACKAGE, Path(sys.prefix), Path(sys.base_prefix) / "lib")
    is_example = path.is_relative_to(_PACKAGE / "examples")
    return is_example or (path.is_absolute() and not any(map(path.is_relative_to, libraries)))
