"""Putting a design into the solver's files and arguments. A placeholder is a name, never an expression."""

import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymoo_mei._text import exact, listed
from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.campaign.outputs import Outputs
from pymoo_mei.campaign.variables import Variables
from pymoo_mei.studies.encodings import encoding_of, marked
from pymoo_mei.studies.mistakes import StudyError, hint, quoted, refusal
from pymoo_mei.studies.settings import is_inside

PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
FORMAT = re.compile(r"[<>^]?[+ ]?#?0?[0-9]{0,3}(\.[0-9]{1,2})?[deEfFgGs]?")
CHUNK = 2**20


@dataclass(frozen=True)
class Placeholders:
    """What a template may name: the variables, the constants and the known formulas."""

    variables: Variables
    constants: Mapping[str, Any]
    outputs: Outputs

    def of(self, design: Mapping[str, Any], *, strict: bool = True) -> dict[str, Any]:
        """If `strict`, a formula that has no value is the design's failure, and no solver need run."""
        found, row = {**design, **self.constants}, self.variables.rows([design])[0]
        for name in (name for name in self.outputs.known if name not in design):
            found[name], cause = self.outputs.value(name, row, {})
            if cause and strict:
                raise DesignError(cause)
        return found


def filled(text: str, design: Mapping[str, Any], where: str) -> str:
    """`{{ name }}` gives every digit, and `{{ name:10.3E }}` a fixed format."""

    def value(found: re.Match[str]) -> str:
        name, form = found[1].strip(), ""
        if name not in design and ":" in name:
            name, form = map(str.strip, name.rsplit(":", 1))
        if name in design and not form:
            return exact(design[name])
        remedy = f"is no variable.{hint(name, design)} They are {listed(design)}."
        if name in design:
            remedy = (
                f"has a format that does not suit {quoted(design[name])}. Use one such as 10.3E, or none."
            )
            try:
                is_whole = (
                    form.endswith("d") and isinstance(design[name], float) and design[name].is_integer()
                )
                if FORMAT.fullmatch(form):
                    return format(int(design[name]) if is_whole else design[name], form)
            except ValueError:
                pass
        line = f", line {text.count(chr(10), 0, found.start()) + 1}" * ("\n" in text)
        raise StudyError(f"{where}{line}: the placeholder {found[0][:80]} {remedy}")

    return PLACEHOLDER.sub(value, text)


def files(home: Path, names: Sequence[str], runs: Path) -> Iterator[tuple[Path, Path]]:
    """Each template, and its place within a design's folder. A folder stands for all that it holds."""
    for name in names:
        source = home / name
        if not source.exists():
            nearby = [path.name for path in source.parent.glob("*")] if source.parent.is_dir() else []
            raise refusal(
                "run.templates", name, f"there is no {source}.{hint(source.name, nearby)} Check the path."
            )
        if runs.resolve().is_relative_to(source.resolve()):
            raise refusal(
                "run.templates", name, "this holds the runs themselves. Name the files, or a subfolder."
            )
        place = Path(name if is_inside(name) else source.resolve().name)
        yield source, place
        for path in sorted(source.rglob("*")) if source.is_dir() else ():
            yield path, place / path.relative_to(source)


def content(source: Path, design: Mapping[str, Any]) -> bytes | None:
    """The filled file, in its own encoding and with its own line ends. None if it has nothing to fill."""
    if source.is_dir():
        return None
    with source.open("rb") as file:
        data = file.read(CHUNK)
        wide = (marked(data) or "utf-8")[:6] in ("utf-16", "utf-32")
        if b"\0" in data and not wide:
            return None
        data += file.read()
    if not wide and b"{{" not in data:
        return None
    encoding = encoding_of(data, [*design, *map(str, design.values())])[0]
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:  # it only began like UTF-16
        return None
    try:
        found = filled(text, design, str(source))
        return None if found == text else found.encode(encoding, "surrogateescape")
    except UnicodeEncodeError as error:
        letters = quoted(error.object[error.start : error.end])
        raise StudyError(f"{source} is in {encoding}, which lacks {letters}. Save it as UTF-8.") from None


def write(source: Path, target: Path, design: Mapping[str, Any]) -> None:
    (target if source.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        return
    if (data := content(source, design)) is None:
        shutil.copyfile(source, target)
    else:
        target.write_bytes(data)
    target.chmod(source.stat().st_mode & 0o777 | 0o200)
