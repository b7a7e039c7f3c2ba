"""One column of a table that a solver has printed, with titles, with commented titles or with none."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.studies import numerals
from pymoo_mei.studies.mistakes import folded, hint, quoted
from pymoo_mei.studies.solver.logs import Block, MissingOutput

CHUNK = 2**16  # characters that are read in one go, if they hold nothing but rows
COMMENT = re.compile(r"\s*(?:#|%|!|//)+")
RULE = re.compile(r"[\s|+]*[-=_]{3}[-=_\s|+:]*")
# Fortran's fixed fields run together where a minus sign fills the gap.
TOUCHING = re.compile(r"(?<=[0-9])(?=-[0-9]*\.[0-9])")
NO_VALUE = re.compile(r"[+-]?(nan(\(\w*\))?|inf(inity)?)|\*{3,}", re.IGNORECASE)
UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
GAP, FIELD = r"[ \t,;|()]", r"[^\s,;|()#%!]+"


@dataclass
class Column:
    """`which` is a title, or a number from 1. If the table `is_alone`, it ends at the next line of text."""

    which: str | int
    is_alone: bool
    header: str = ""  # the latest line with the title
    numbers: tuple[bool, ...] = ()  # which fields of the table's first row are numbers
    index: int = 0
    is_over: bool = False
    text_above: str = ""  # the latest line of text
    titles_seen: str = ""  # that above the latest row that was not ours

    @property
    def n_fields(self) -> int:
        return len(self.numbers)

    def cells(self, blocks: Iterable[Block]) -> Iterator[Any]:
        """Lists of texts, or arrays of numbers. The first line of a table that is alone is never a row."""
        rest_of_heading = self.is_alone
        for text, start in blocks:
            while start < len(text) and not self.is_over:
                end = text.find("\n", start + CHUNK) + 1 or len(text)
                lines = text[start:end].split("\n")
                if rest_of_heading:
                    self._note_text(lines.pop(0))
                numbers = self._in_one_go(text[start:end]) if self.n_fields else None
                yield numbers if numbers is not None else [x for line in lines for x in self._cell(line)]
                start, rest_of_heading = end, False
            if self.is_over:
                return

    def why_empty(self) -> str:
        if isinstance(self.which, int):
            return f"no row of numbers has {self.which} columns"
        if self.header:
            return f"no row fits the titles {quoted(self.header.strip())}; give the column's number"
        titles = next(_titles(self.titles_seen))
        return f"no column is called {quoted(self.which)}" + (
            f".{hint(self.which, titles)} They are {listed(titles)}" if titles else ""
        )

    def _in_one_go(self, text: str) -> Any:
        fields = [rf"(?=[-+.0-9]){FIELD}" if is_number else FIELD for is_number in self.numbers]
        fields[self.index] = f"({fields[self.index]})"
        row = f"(?m)^{GAP}*" + f"{GAP}+".join(fields) + f"{GAP}*$"
        if len(found := re.findall(row, text)) == text.count("\n") + (not text.endswith("\n")):
            with suppress(ValueError):
                return np.array(found, dtype=float)
        return None

    def _cell(self, line: str) -> list[str]:
        if (
            self.is_over
            or not line.strip()
            or (RULE.fullmatch(line) and not (self.is_alone and self.n_fields))
        ):
            return []
        fields = [] if COMMENT.match(line) else _fields(line)
        numbers = tuple(numerals.parse(each) is not None or bool(NO_VALUE.fullmatch(each)) for each in fields)
        is_row = 2 * sum(numbers) + sum(numbers[:1]) > len(fields)
        is_like_ours = len(fields) == self.n_fields > 0 and (is_row or numbers == self.numbers)
        if isinstance(self.which, int):
            is_ours = is_like_ours or (is_row and self._begins_by_number(self.which, numbers))
        elif self.header and any(numbers) and (index := self._place(self.which, line, fields)) is not None:
            if is_ours := is_row or numbers[index]:
                self.header, self.numbers, self.index = "", numbers, index
        else:
            is_ours = is_like_ours
        if not is_ours and is_row:
            self.titles_seen = self.text_above
        elif not is_ours:
            self._note_text(line)
        return [fields[self.index]] if is_ours else []

    def _begins_by_number(self, number: int, numbers: tuple[bool, ...]) -> bool:
        """For a row that is unlike any before."""
        n_fields = len(numbers)
        if self.n_fields and self.is_alone:
            self.is_over = True
        elif self.n_fields and n_fields >= number:
            raise MissingOutput(
                f"wrote rows of {self.n_fields} and of {n_fields} columns (say which table is meant, by "
                "after)"
            )
        elif n_fields >= number:
            self.numbers, self.index = numbers, number - 1
            return True
        return False

    def _note_text(self, line: str) -> None:
        """Other titles begin another table. A comment or a warning between the rows ends nothing."""
        splits = list(_titles(line))
        if isinstance(self.which, str) and any(
            _position(self.which, titles) is not None for titles in splits
        ):
            self.header = line
        elif self.n_fields and not COMMENT.match(line) and self.is_alone:
            self.is_over = True
        elif isinstance(self.which, str) and self.n_fields and self._looks_like_titles(line, splits):
            self.numbers = ()
        self.text_above = line

    def _looks_like_titles(self, line: str, splits: list[list[str]]) -> bool:
        return (
            not COMMENT.match(line)
            and any(len(titles) == self.n_fields for titles in splits)
            and ":" not in line
        )

    def _place(self, title: str, line: str, fields: list[str]) -> int | None:
        """Of the `title` among the `fields` of a row. A vector in brackets may have only one title."""
        sizes = [len(_fields(each)) for each in re.findall(r"\((?:[^()]|\([^()]*\))*\)|[^\s()]+", line)]
        for titles in _titles(self.header):
            if (i := _position(title, titles)) is None:
                continue
            if len(titles) == len(fields):
                return i
            if len(titles) == len(sizes) and "(" in line and sum(sizes) == len(fields):
                if sizes[i] > 1:
                    span = f"{sum(sizes[:i]) + 1} to {sum(sizes[: i + 1])}"
                    raise MissingOutput(f"gave a vector for {quoted(title)} (take a column from {span})")
                return sum(sizes[:i])
        return None


def _fields(line: str) -> list[str]:
    """A decimal comma stays within its field, which is then no number."""
    line = TOUCHING.sub(" ", line) if not re.search(r"[,;]", line) else line
    if found := _delimited(line):
        return found
    return re.sub(r"(?<![A-Za-z])\(|(?<=[0-9.)\s])\)", " ", line).replace("|", " ").split()


def _delimited(line: str) -> list[str]:
    mark = (
        ";" if ";" in line else "," if "," in line and not re.search(r"[0-9],[0-9]+\s+[-+0-9]", line) else ""
    )
    if not mark and "\t\t" in line and " " not in line.strip():
        mark = "\t"
    if not mark:
        return []
    cells = re.findall(rf'(?:^|{mark})[ ]*("[^"]*"|[^{mark}]*)', line.strip(" \r").removesuffix(mark))
    return [cell.strip(' \t"()') for cell in cells]


def _titles(line: str) -> Iterator[list[str]]:
    """The ways in which a line may be split into titles."""
    line = re.sub(
        r"(?i)^\s*variables\s*=", "", COMMENT.sub("", line, 1) if COMMENT.match(line) else line
    ).strip()
    for mark in (mark for mark in ";,|\t" if mark in line):
        cells = re.findall(
            rf'(?:^|[{mark}])[ ]*("[^"]*"|[^{mark}]*)', line.removesuffix(mark).removeprefix("|")
        )
        yield [cell.strip(' \t"') for cell in cells]
    if quotes := re.findall(r'"([^"]*)"', line):
        yield [title.strip() for title in quotes]
    yield line.split()
    yield re.split(r"\s{2,}", line)
    yield re.findall(r"\S+(?:\s[(\[][^\s()\[\]]*[)\]](?!\S))?", line)
    yield re.sub(r"(?<!\S)\(|\)(?!\S)", " ", line).split()


def _position(title: str, titles: list[str]) -> int | None:
    """Other letter case, or a unit after it, will do if only one title is like that."""
    for same in (str, folded, lambda text: folded(UNIT.sub("", text))):
        found = [
            i for i, each in enumerate(titles) if same(each) == (title if same is str else folded(title))
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None
