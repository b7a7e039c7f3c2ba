"""Putting a design into the solver's files and arguments. A placeholder is a name, never an expression."""

import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from pymoo_mei._text import listed
from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.definition.outputs import Outputs
from pymoo_mei.definition.variables import Variables
from pymoo_mei.studies.encodings import encoding_of, marked
from pymoo_mei.studies.errors import StudyError, refusal
from pymoo_mei.studies.keys.settings import is_inside
from pymoo_mei.studies.solver import formats
from pymoo_mei.studies.text import hint, quoted

PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
CHUNK = 2**20


@dataclass(frozen=True)
class Placeholders:
    """What a template may name: the variables, the constants and the known ones of the `formulas`."""

    variables: Variables
    constants: Mapping[str, Any]
    outputs: Outputs
    formulas: Mapping[str, str]

    def of(self, design: Mapping[str, Any], *, strict: bool = True) -> dict[str, Any]:
        """The value of every name that a placeholder may have, for one `design`.

        If `strict`, a formula that has no value is the design's failure, and no solver need run.
        """
        found, row = {**design, **self.constants}, self.variables.rows([design])[0]
        for variable in self.variables.each:  # among fractions, a whole number is a real too
            if variable.levels is not None and (variable.levels % 1).any():
                found[variable.name] = float(found[variable.name])
        for name in (name for name in self.outputs.known if name not in design):
            value, cause = self.outputs.value(name, row, {})
            found[name] = formats.shortened(value)
            if cause and strict:
                raise DesignError(cause)
        return found

    def first_design(self) -> dict[str, Any]:
        """The design with each variable at its lower bound or first option, for trying the templates."""
        return {variable.name: variable.value(variable.low) for variable in self.variables.each}


class Use(NamedTuple):
    """One placeholder, and the file or the key that holds it."""

    name: str
    form: str
    where: str

    def __str__(self) -> str:
        inner = f"{self.name}:{self.form}" if self.form else self.name
        return f"{{{{ {inner} }}}} in {self.where}"


def uses(text: str, names: Collection[str], where: str) -> Iterator[Use]:
    """The placeholders in `text`, which stands in the file or the key `where`."""
    return (Use(*_parsed(found[1], names), where) for found in PLACEHOLDER.finditer(text))


def filled(text: str, design: Mapping[str, Any], where: str) -> str:
    """The `text` with its placeholders filled in. `where` names its file or key in an error."""

    def value(found: re.Match[str]) -> str:
        name, form = _parsed(found[1], design)
        try:
            return formats.text(design[name], form)
        except KeyError:
            remedy = f"is no variable.{hint(name, design)} They are {listed(design)}."
        except ValueError:
            remedy = (
                f"has a format that does not suit {quoted(design[name])}. Use one such as 10.3E, or none."
            )
        line = f", line {text.count(chr(10), 0, found.start()) + 1}" if "\n" in text else ""
        raise StudyError(f"{where}{line}: the placeholder {found[0][:80]} {remedy}")

    return PLACEHOLDER.sub(value, text)


def place_of(home: Path, name: str) -> Path:
    """Where a template goes within a design's folder."""
    return Path(name if is_inside(name) else (home / name).resolve().name)


def files(home: Path, names: Sequence[str], runs: Path) -> Iterator[tuple[Path, Path]]:
    """Each template, and its place. A folder stands for all that it holds, and a link for its target."""

    def walk(source: Path, place: Path, above: tuple[Path, ...]) -> Iterator[tuple[Path, Path]]:
        real = Path(os.path.realpath(source))
        if not source.is_file() and not source.is_dir():
            nearby = os.listdir(source.parent) if source.parent.is_dir() else []
            lacking = f"there is no {source}.{hint(source.name, nearby)} Check the path."
            broken = f"{source} is a link to nothing, or no ordinary file. Mend or remove it."
            raise refusal("run.templates", name, broken if os.path.lexists(source) else lacking)
        if runs.resolve().is_relative_to(real):
            remedy = f"{source} holds the runs themselves. Name the files, or a subfolder."
            raise refusal("run.templates", name, remedy)
        if real in above:
            raise refusal(
                "run.templates", name, f"{source} links to a folder that holds it. Remove that link."
            )
        yield source, place
        for path in sorted(source.iterdir()) if source.is_dir() else ():
            yield from walk(path, place / path.name, (*above, real))

    for name in names:
        yield from walk(home / name, place_of(home, name), ())


def decoded(source: Path, design: Mapping[str, Any]) -> tuple[str, str] | None:
    """A template's text and its encoding. None if it has nothing to fill."""
    status = source.stat()
    if source.is_dir() or not _may_hold_placeholders(source, status.st_size, status.st_mtime_ns):
        return None
    data = source.read_bytes()
    encoding = encoding_of(data, [*design, *map(str, design.values())])[0]
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:  # it only began like UTF-16
        return None
    return (text, encoding) if PLACEHOLDER.search(text) else None


def content(source: Path, design: Mapping[str, Any]) -> bytes | None:
    """The filled file, in its own encoding and with its own line ends. None if it has nothing to fill."""
    if (found := decoded(source, design)) is None:
        return None
    text, encoding = found
    try:
        return filled(text, design, str(source)).encode(encoding, "surrogateescape")
    except UnicodeEncodeError as error:
        letters = quoted(error.object[error.start : error.end])
        raise StudyError(f"{source} is in {encoding}, which lacks {letters}. Save it as UTF-8.") from None


def write(source: Path, target: Path, design: Mapping[str, Any]) -> None:
    """Copy a template to `target`, with its placeholders filled in. For a folder, make an empty one."""
    (target if source.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        return
    if (data := content(source, design)) is None:
        shutil.copyfile(source, target)
    else:
        target.write_bytes(data)
    target.chmod(source.stat().st_mode & 0o777 | 0o200)


def _parsed(inner: str, names: Collection[str]) -> tuple[str, str]:
    """A placeholder's name and its format."""
    name = inner.strip()
    if name in names or ":" not in name:
        return name, ""
    name, form = name.rsplit(":", 1)
    return name.strip(), form.strip()


@lru_cache(4096)
def _may_hold_placeholders(source: Path, size: int, changed: int) -> bool:
    """Whether the file is text that may hold "{{". `size` and `changed` only key the cache.

    A large mesh is looked through once, and never held in memory.
    """
    with source.open("rb") as file:
        data = file.read(CHUNK)
        if (marked(data) or "utf-8")[:6] in ("utf-16", "utf-32"):
            return True
        if b"\0" in data:
            return False
        while b"{{" not in data and (more := file.read(CHUNK)):
            data = data[-1:] + more
    return b"{{" in data
