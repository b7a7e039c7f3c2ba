"""Digests that tell one problem or algorithm from another, and stay the same from one process to the next.

A pickle will not do: it names a class without its code, or differs each time. So an object is walked through,
with the code of its class and the globals that this code reads, unless that comes from an installed library.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
OURS = ("pymoo", "pymoo_mei")
CACHES = ("__cache__", "_pf", "_ps", "space_and_notices")  # attributes that only keep what others imply
MAX_DEPTH = 30


def parts(thing: Any) -> dict[str, str]:
    """A digest of the `thing`'s code, one of each of its attributes, and one of each global that it reads.

    A study's problem also has one of the files that its solver is given.
    """
    walk = _Walk()
    found = {"code": walk.digest(type(thing))}
    found |= {f".{name}": walk.digest(value) for name, value in vars(thing).items() if name not in CACHES}
    if callable(files := getattr(thing, "solver_files", None)):
        found["files"] = walk.digest([path.read_bytes() for path in files()])
    while pending := [name for name in walk.globals if name not in found]:
        found |= {name: walk.digest(walk.globals[name]) for name in pending}
    return found


def digest(thing: Any) -> str:
    """One digest of plain data, or of any other thing without the globals that it reads."""
    return _Walk().digest(thing)


class _Walk:
    """Digests things, and gathers by name the `globals` that their code reads."""

    def __init__(self) -> None:
        self.globals: dict[str, Any] = {}
        self._open: list[int] = []

    def digest(self, thing: Any) -> str:
        if id(thing) in self._open or len(self._open) > MAX_DEPTH:
            return "again"
        self._open.append(id(thing))
        text = repr(self._contents(thing))
        self._open.pop()
        return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:20]

    def _contents(self, thing: Any) -> Any:
        if thing is None or isinstance(thing, Number | str | bytes | PurePath | np.generic | range):
            return thing
        if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            return thing.shape, thing.dtype.str, hashlib.sha256(thing.tobytes()).hexdigest()
        if isinstance(thing, list | tuple | np.ndarray):
            return list(map(self.digest, thing.tolist() if isinstance(thing, np.ndarray) else thing))
        if isinstance(thing, Mapping | set | frozenset):
            return sorted(map(self.digest, thing.items() if isinstance(thing, Mapping) else thing))
        if isinstance(thing, ModuleType | type | FunctionType | CodeType):
            return list(self._code(thing))
        if isinstance(thing, MethodType | partial | staticmethod | classmethod | property):
            names = ("__self__", "__func__", "func", "args", "keywords", "fget")
            return [self.digest(getattr(thing, name, None)) for name in names]
        if hasattr(thing, "to_numpy"):  # a DataFrame or a Series
            return self.digest([list(getattr(thing, "columns", [])), thing.to_numpy()])
        state = {name: value for name, value in getattr(thing, "__dict__", {}).items() if name not in CACHES}
        return self.digest([type(thing), getattr(thing, "__name__", None), state])

    def _code(self, thing: Any) -> Iterator[Any]:
        """What a module, a class, a function or its code amounts to."""
        if isinstance(thing, CodeType):
            yield thing.co_code, thing.co_names, self.digest(thing.co_consts)
            return
        yield getattr(thing, "__qualname__", thing.__name__)
        if isinstance(thing, FunctionType):
            yield self.digest([_cell_values(thing), thing.__defaults__, thing.__kwdefaults__])
        if isinstance(thing, ModuleType) or _is_installed(thing):
            return
        if isinstance(thing, type):
            own = {
                name: value
                for name, value in vars(thing).items()
                if not name.startswith(("__", "_abc")) or callable(value)
            }
            yield self.digest([own, thing.__bases__])
        else:
            yield self.digest(thing.__code__)
            self.globals |= {
                name: thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__
            }


def _is_installed(thing: Any) -> bool:
    name = str(thing.__module__)
    file = getattr(sys.modules.get(name), "__file__", None)
    is_built_in = name.partition(".")[0] in (*OURS, *sys.builtin_module_names)
    return is_built_in or (name != "__main__" and file is not None and str(Path(file)).startswith(LIBRARIES))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _cell_values(function: FunctionType) -> list[Any]:
    """The values that the function closes over, but for its own class, which `super()` puts there."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return [cell.cell_contents for name, cell in cells if name != "__class__"]
