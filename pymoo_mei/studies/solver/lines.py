"""One printed line, as the fields of a row or as the titles of a table."""

import re
from collections.abc import Iterator

from pymoo_mei.studies.text import folded

COMMENT = re.compile(r"\s*(?:#|%|!|//)+")
RULE = re.compile(r"[\s|+]*[-=_]{3}[-=_\s|+:]*")
# Fortran's fixed fields run together where a minus sign fills the gap, or the stars of an overflow do.
TOUCHING, STARS = re.compile(r"(?<=[0-9])(?=-[0-9]*\.[0-9])"), re.compile(r"\*{3,}|^\s*\*\*")
# A number, or what a solver prints in place of one: an overflow, say. Dates and sentences are none.
NUMERIC = re.compile(r"(?i)[+-]?\.?[0-9](?![0-9]*[:/]|.*\s[a-z]{2})|\*\*|[+-]?(nan|inf|infinity)(?![a-z])")
UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


def fields_of(line: str) -> list[str]:
    """The fields of a row. A decimal comma stays within its field, which is then no number."""
    if not re.search(r"[,;]", line):
        line = TOUCHING.sub(" ", STARS.sub(r" \g<0> ", line) if "**" in line else line)
    if found := delimited(line):
        return found
    return re.sub(r"(?<![A-Za-z])\(|(?<=[0-9.)\s])\)", " ", line).replace("|", " ").split()


def delimited(line: str) -> list[str]:
    """The fields of a row that has semicolons, commas or tabs between them. Empty for any other."""
    has_decimal_commas = any(re.fullmatch(r"\s*[-+0-9.eE]+(\s+[-+0-9.eE]+)+\s*", x) for x in line.split(","))
    mark = ";" if ";" in line else "," if "," in line and not has_decimal_commas else ""
    if not mark and "\t\t" in line and " " not in line.strip():
        mark = "\t"
    if not mark:
        return []
    cells = re.findall(rf'(?:^|{mark})[ ]*("[^"]*"|[^{mark}]*)', line.strip(" \r").removesuffix(mark))
    return [cell.strip(' \t"()') for cell in cells]


def splits(line: str) -> Iterator[list[str]]:
    """The ways in which a line may be split into titles."""
    line = re.sub(
        r"(?i)^\s*variables\s*=", "", COMMENT.sub("", line, 1) if COMMENT.match(line) else line
    ).strip()
    for mark in (mark for mark in ";,|\t" if mark in line):
        cells = re.findall(
            rf'(?:^|[{mark}])[ ]*("[^"]*"|[^{mark}]*)', line.removesuffix(mark).removeprefix("|")
        )
        yield [cell.strip(' \t"') for cell in cells]
    yield from listed_in_brackets(line)
    if quotes := re.findall(r'"([^"]*)"', line):
        yield [title.strip() for title in quotes]
    yield line.split()
    yield re.split(r"\s{2,}", line)
    yield re.findall(r"\S+(?:\s[(\[][^\s()\[\]]*[)\]](?!\S))?", line)
    yield re.sub(r"(?<!\S)\(|\)(?!\S)", " ", line).split()


def position(title: str, titles: list[str]) -> int | None:
    """The index of `title` among `titles`, or None.

    Other letter case, or a unit after it, will do if only one title is like that.
    """
    for same in (str, folded, lambda text: folded(UNIT.sub("", text))):
        found = [
            i for i, each in enumerate(titles) if same(each) == (title if same is str else folded(title))
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def listed_in_brackets(line: str) -> Iterator[list[str]]:
    """The titles that a heading lists, as in "displacements (vx,vy,vz) for set TOP"."""
    for inner in re.findall(r"\(([^(),]+(?:,[^(),]+)+)\)", line):
        yield [title.strip() for title in inner.split(",")]


def words_of(line: str) -> str:
    """The `line` without its numbers, signs and spaces, which differ from one step or page to the next."""
    return re.sub(r"(?<![\w.])[-+]?[0-9.]+(?:[eEdD][-+]?[0-9]+)?(?!\w)|\W", "", line)
