"""Finding the program that a command names, by the same rules on every system."""

import os
import sys
from collections.abc import Collection
from pathlib import Path

from pymoo_mei.studies.text import hint

SCRIPTS = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".jar", ".lua", ".tcl", ".ps1")
BATCH = (".bat", ".cmd")
# How the files begin: with an interpreter, or as programs of Linux and of macOS. Windows goes by the name.
MARKS = (
    b"#!",
    b"\x7fELF",
    b"\xcf\xfa\xed\xfe",
    b"\xce\xfa\xed\xfe",
    b"\xca\xfe\xba\xbe",
    b"\xca\xfe\xba\xbf",
)
WINDOWS = (".com", ".exe", *BATCH)  # the endings that Windows starts without a shell, in its own order
IS_WINDOWS = os.name == "nt"


class NotFound(LookupError):
    """A program is missing, or may not be executed. The message gives the remedy."""


def is_program(path: Path) -> bool:
    """Whether the file is a script, or a program of any operating system."""
    with path.open("rb") as file:
        head = file.read(64)
    is_windows_binary = head.startswith(b"MZ") and b"\0" in head
    return head.startswith(MARKS) or is_windows_binary or path.suffix.lower() in (*SCRIPTS, *WINDOWS)


def find(name: str, own: Collection[Path], home: Path, search_path: str) -> str:
    """The path of the program `name`: among the design's `own` files, on the PATH, or beside the study.

    `shutil.which` will not do. On Windows it looks in the current folder first, and before Python 3.12 it
    adds no ending to a name that has a folder.
    """
    spellings = [name]
    if IS_WINDOWS and not name.lower().endswith(WINDOWS):
        spellings = [name + ending for ending in WINDOWS]
    for spelling in (each for each in spellings if Path(each) in own):
        return os.path.join(".", spelling)
    is_bare = os.path.basename(name) == name
    folders = [each.strip('"') for each in search_path.split(os.pathsep)] if is_bare else []
    for folder in [*filter(os.path.isabs, folders), str(home)]:
        for path in (os.path.join(folder, os.path.expanduser(each)) for each in spellings):
            # Windows has a python.exe that only opens its shop.
            is_store_stub = name in ("python", "python3") and os.path.basename(folder) == "WindowsApps"
            if os.path.isfile(path) and (IS_WINDOWS or os.access(path, os.X_OK)) and not is_store_stub:
                return os.path.abspath(path)
    if name in ("python", "python3"):
        return sys.executable
    beside = home / os.path.expanduser(name)
    if os.path.isfile(beside):
        chmod = "" if IS_WINDOWS else "Run chmod +x on it, or "
        raise NotFound(
            f"{beside} may not be executed. {chmod}{'put' if chmod else 'Put'} its interpreter first."
        )
    where = f"{name} on the PATH or beside the study" if is_bare else beside
    why = hint(beside.name, os.listdir(home))
    if " " in name or "=" in name:
        why = " No shell is used, so make each argument an item of its own, and set variables under env."
    raise NotFound(f"there is no program {where}.{why} Install it, or correct it.")
