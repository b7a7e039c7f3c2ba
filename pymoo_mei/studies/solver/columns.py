"""One column of a table that a solver has printed, with titles, with commented titles or with none."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.studies.solver.logs import Block, MissingOutput
from pymoo_mei.studies.text import folded, hint, quoted

CHUNK = 2**16  # characters that are read in one go, if they hold nothing but rows
COMMENT = re.compile(r"\s*(?:#|%|!|//)+")
RULE = re.compile(r"[\s|+]*[-=_]{3}[-=_\s|+:]*")
# Fortran's fixed fields run together where a minus sign fills the gap.
TOUCHING = re.compile(r"(?<=[0-9])(?=-[0-9]*\.[0-9])")
# A number, or what a solver prints in place of one: an overflow, say. Dates and sentences are none.
NUMERIC = re.compile(r"(?i)[+-]?\.?[0-9](?![0-9]*[:/]|.*\s[a-z]{2})|\*{3}|[+-]?(nan|inf|infinity)(?![a-z])")
UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
GAP, FIELD = r"[ \t,;|()]", r"[^\s,;|()#%!]+"


@dataclass
class Column:
    """A reader of one column of a printed table, which keeps its state from line to line.

    `which` is a title, or a number from 1. If the table `is_alone`, it ends at the next line of text.
    """

    which: str | int
    is_alone: bool
    header: str = ""  # the latest line with the title
    numbers: tuple[bool, ...] = ()  # which fields of the table's first row are numbers
    index: int = 0
    is_over: bool = False
    is_adjacent: bool = False  # the line before was a row of the table
    doubt: str = ""  # a line right below a row, which may be a remark or other titles
    text_above: str = ""  # the latest line of text
    titles_seen: list[str] = field(default_factory=list)  # the latest titles that fitted another table

    @property
    def n_fields(self) -> int:
        return len(self.numbers)

    def cells(self, blocks: Iterable[Block]) -> Iterator[Any]:
        """The column's cells in batches, each a list of texts or an array of numbers.

        If the table `is_alone`, the first line is the rest of its heading, and never a row.
        """
        rest_of_heading = self.is_alone
        for text, start in blocks:
            while start < len(text) and not self.is_over:
                end = text.find("\n", start + CHUNK) + 1 or len(text)
                lines = text[start:end].removesuffix("\n").split("\n")
                if rest_of_heading:
                    self._note_text(lines.pop(0))
                numbers = self._parse_plain_rows(text[start:end]) if self.is_adjacent else None
                yield numbers if numbers is not None else [x for line in lines for x in self._cell(line)]
                start, rest_of_heading = end, False
            if self.is_over:
                return

    def why_empty(self) -> str:
        """Why no cell was found, for a message."""
        if isinstance(self.which, int):
            return f"no row of numbers has {self.which} columns"
        if self.header:
            return f"no row fits the titles {quoted(self.header.strip())}; give the column's number"
        titles = self.titles_seen
        return f"no column is called {quoted(self.which)}" + (
            f".{hint(self.which, titles)} They are {listed(titles)}" if titles else ""
        )

    def _parse_plain_rows(self, text: str) -> Any:
        """The column's numbers if every line of `text` is a row like the first, or else None."""
        fields = [
            rf"(?=[-+.0-9]){FIELD}" if is_number else rf"(?![-+.0-9]){FIELD}" for is_number in self.numbers
        ]
        fields[self.index] = f"({fields[self.index]})"
        row = f"(?m)^{GAP}*" + f"{GAP}+".join(fields) + f"{GAP}*$"
        if len(found := re.findall(row, text)) == text.count("\n") + (not text.endswith("\n")):
            with suppress(ValueError):
                return np.array(found, dtype=float)
        return None

    def _cell(self, line: str) -> list[str]:
        """A list with the column's cell in this `line`, or an empty one if that is no row of the table."""
        if self.is_over or (RULE.fullmatch(line) and not (self.is_alone and self.n_fields)):
            return []
        was_adjacent, self.is_adjacent = self.is_adjacent, False
        fields = [] if COMMENT.match(line) else _fields(line)
        numbers = tuple(bool(NUMERIC.match(each)) for each in fields)
        is_row = 2 * sum(numbers) + sum(numbers[:1]) > len(fields)
        if self._begins(line, fields, numbers, is_row) or self._continues(line, numbers):
            if self.doubt:
                raise _misfit(self.doubt, "may be a remark or the titles of another table")
            self.is_adjacent = True
            return [fields[self.index]]
        # A label with a space in it makes a row longer, and mostly words.
        is_row = is_row or (was_adjacent and not self.numbers[0] and numbers[-1:] == (True,))
        if (
            is_row
            and self.n_fields
            and (
                was_adjacent
                or (isinstance(self.which, int) and not self.is_alone and len(fields) >= self.which)
            )
        ):
            raise _misfit(line, "does not fit the rows above it")
        if is_row:
            self.is_over = self.is_alone and bool(self.n_fields)
            self.titles_seen = next(
                (x for x in _titles(self.text_above) if len(x) == len(fields)), self.titles_seen
            )
        elif line.strip():
            self._note_text(line, was_adjacent)
        return []

    def _begins(self, line: str, fields: list[str], numbers: tuple[bool, ...], is_row: bool) -> bool:
        """Whether it is the first row of the table, or the first below its repeated titles."""
        if isinstance(self.which, int):
            index = self.which - 1 if is_row and not self.n_fields and len(fields) >= self.which else None
        else:
            index = self._place(self.which, line, fields) if self.header and any(numbers) else None
            if index is None and self.header and is_row:
                index = self._place(self.which, line, fields[: len(_trimmed(numbers))])
        if index is None or not (is_row or numbers[index]):
            return False
        self.header, self.doubt, self.numbers, self.index = "", "", numbers, index
        return True

    def _continues(self, line: str, numbers: tuple[bool, ...]) -> bool:
        """Whether it is like the first row, but for words at its end. With delimiters, the count decides."""
        if not self.n_fields or not any(numbers) or len(numbers) <= self.index:
            return False
        is_delimited = len(numbers) == self.n_fields > 1 and bool(_delimited(line))
        return is_delimited or _trimmed(numbers) == _trimmed(self.numbers)

    def _note_text(self, line: str, is_adjacent: bool = False) -> None:
        """Take note of a `line` that is no row: it may hold our titles, or end the table.

        Other titles begin another table. A comment or a warning between the rows ends nothing.
        """
        splits, self.text_above = list(_titles(line)), line
        if isinstance(self.which, str) and any(
            _position(self.which, titles) is not None for titles in splits
        ):
            self.header = line
        elif not self.n_fields or COMMENT.match(line):
            return
        elif self.is_alone:
            self.is_over = True
        elif isinstance(self.which, str) and ":" not in line and any(len(x) == self.n_fields for x in splits):
            self.doubt, self.numbers = (line, self.numbers) if is_adjacent else ("", ())

    def _place(self, title: str, line: str, fields: list[str]) -> int | None:
        """The index of the `title` among the `fields` of a row, or None.

        A vector in brackets may have only one title.
        """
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


def _trimmed(numbers: tuple[bool, ...]) -> tuple[bool, ...]:
    """A row's mask of `numbers`, without the words at its end."""
    return numbers[: max((i + 1 for i, is_number in enumerate(numbers) if is_number), default=0)]


def _misfit(line: str, what: str) -> MissingOutput:
    return MissingOutput(
        f"wrote {quoted(line.strip())}, which {what} (say which table is meant by after, or give a pattern)"
    )


def _fields(line: str) -> list[str]:
    """The fields of a row. A decimal comma stays within its field, which is then no number."""
    line = TOUCHING.sub(" ", line) if not re.search(r"[,;]", line) else line
    if found := _delimited(line):
        return found
    return re.sub(r"(?<![A-Za-z])\(|(?<=[0-9.)\s])\)", " ", line).replace("|", " ").split()


def _delimited(line: str) -> list[str]:
    """The fields of a row that has semicolons, commas or tabs between them. Empty for any other."""
    has_decimal_commas = any(re.fullmatch(r"\s*[-+0-9.eE]+(\s+[-+0-9.eE]+)+\s*", x) for x in line.split(","))
    mark = ";" if ";" in line else "," if "," in line and not has_decimal_commas else ""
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
