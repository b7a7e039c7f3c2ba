"""Columns of one table that a solver has printed.

A table has a heading, titles and rows, and may lack the first two. It goes on below a remark, below the same
titles and on the next page. Rows under other titles or another heading are another table's.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.studies import numerals
from pymoo_mei.studies.solver import logs
from pymoo_mei.studies.solver.lines import (
    COMMENT,
    NUMERIC,
    RULE,
    delimited,
    fields_of,
    listed_in_brackets,
    position,
    splits,
    words_of,
)
from pymoo_mei.studies.solver.logs import AmbiguousOutput, Block, MissingOutput
from pymoo_mei.studies.text import hint, quoted

CHUNK = 2**16  # characters that are read in one go, if they hold nothing but rows
MAX_TEXT = 60  # lines of text above a row that are looked at
GAP, FIELD = r"[ \t,;|()]", r"[^\s,;|()#%!*]+"
MESSAGE = re.compile(r"0?\s*(?:\*{2,}|\^{3})\s*[A-Za-z]{4}")
REMARK = re.compile(r"(?i).*(warning|error|message|\bnote\b|\binfo\b|:\s*\S)")
CONTROL = re.compile(r"0(?=\s|$)")  # in the first place of a line, it tells a line printer to skip one
FIXED = re.compile(r"\.[0-9]*0(?![0-9])|[0-9][ED][-+]")  # a format that would print no bare integer
REMEDY = "say which table is meant by after, or give a pattern"

Column = str | int  # a title, or a number from 1


@dataclass(frozen=True)
class Row:
    """A `line` as its `fields`, with a mask of those that are `numbers`."""

    line: str
    fields: list[str]
    numbers: tuple[bool, ...]

    @classmethod
    def of(cls, line: str) -> "Row":
        fields = [] if COMMENT.match(line) or MESSAGE.match(line) else fields_of(line)
        return cls(line, fields, tuple(bool(NUMERIC.match(each)) for each in fields))

    @property
    def is_mostly_numbers(self) -> bool:
        return 2 * sum(self.numbers) + sum(self.numbers[:1]) > len(self.fields)

    @property
    def shape(self) -> tuple[bool, ...]:
        """The mask of `numbers`, without the words at the end."""
        return self.numbers[: max((i + 1 for i, each in enumerate(self.numbers) if each), default=0)]

    @property
    def has_only_integers(self) -> bool:
        return all(x.isdigit() for x, is_number in zip(self.fields, self.numbers, strict=True) if is_number)

    def overflows(self, before: int | None = None) -> bool:
        """Whether a field is all stars, among those `before` an index."""
        return any(each and not each.strip("*") for each in self.fields[:before])

    def counts_on(self, earlier: "Row") -> bool:
        """Whether it begins with a higher number than the `earlier` row, as in a history."""
        old, new = (numerals.parse(row.fields[0]) for row in (earlier, self))
        return old is not None and new is not None and new > old


@dataclass(frozen=True)
class PrintedTable:
    """The lines of a table's `heading` and `titles`, if any; all text `above` it; and its `first` row.

    `places` are the indices of the wanted columns among a row's fields.
    """

    heading: str
    titles: str
    above: frozenset[str]
    first: Row
    places: tuple[int, ...]

    def fits(self, row: Row) -> bool:
        """Whether the `row` is like the first, but for words at its end; with delimiters, as long."""
        if not any(row.numbers) or len(row.fields) <= max(self.places):
            return False
        is_delimited = len(row.fields) == len(self.first.fields) > 1 and bool(delimited(row.line))
        return is_delimited or row.shape == self.first.shape

    def __str__(self) -> str:
        name = " ".join(f"{self.heading} {self.titles}".split())
        return f"{quoted(self.first.fields[self.places[0]])} under {quoted(name)}"


@dataclass
class TableReader:
    """Reads the `wanted` columns of one table, line by line. With `after`, it is the first there."""

    wanted: tuple[Column, ...]
    after: str | None = None
    table: PrintedTable | None = None
    last: Row | None = None  # the table's latest row
    text: deque[str] = field(default_factory=lambda: deque([""], MAX_TEXT))  # the lines since the latest row
    titles: str = ""  # a line with the wanted titles, below which no row has come yet
    unfit: str = ""  # the latest such line whose rows did not fit it
    stray: str = ""  # a row that is not the table's: the latest below those titles
    others: list[str] = field(default_factory=list)  # the latest titles of another table
    doubt: str = ""  # a line right below a row, which may be a remark or other titles
    is_open: bool = False  # rows like the table's are taken for its own
    is_adjacent: bool = False  # the line before was a row of the table
    is_new_page: bool = False
    has_controls: bool = False
    is_over: bool = False

    @property
    def named(self) -> list[str]:
        return [each for each in self.wanted if isinstance(each, str)]

    def cells(self, blocks: Iterable[Block]) -> Iterator[Any]:
        """The cells in batches (n, wanted), each a list of lists of texts or an array of numbers.

        With `after`, the first line is the rest of the heading, and never a row.
        """
        is_heading = self.after is not None
        for text, start in blocks:
            while start < len(text) and not self.is_over:
                end = text.find("\n", start + CHUNK) + 1 or len(text)
                lines = text[start:end].removesuffix("\n").split("\n")
                if is_heading:
                    self._note_text(lines.pop(0))
                numbers = self._plain_rows(text[start:end], lines) if self.is_adjacent else None
                yield numbers if numbers is not None else list(filter(None, map(self._cells_in, lines)))
                start, is_heading = end, False
            if self.is_over:
                return
        if self.table and self.titles == self.table.titles != "" and self.text[0] != self.titles:
            raise MissingOutput(f"left its last table, under {_shown(self.titles)}, without rows")

    @property
    def is_empty(self) -> bool:
        """Whether the table was found, and has no rows."""
        return not self.table and (bool(self.titles) and not self.unfit if self.named else not self.stray)

    def why_none(self) -> str:
        """Why no cell was found, for a message."""
        if self.is_empty:
            return f"the table{f' under {_shown(self.titles)}' if self.titles else ''} has no rows"
        if not self.named:
            return f"no row of numbers has {max(map(int, self.wanted))} columns"
        if self.unfit:
            return f"no row fits the titles {_shown(self.unfit)}, which stand above {_shown(self.stray)}"
        title = next((each for each in self.named if position(each, self.others) is None), self.named[0])
        offer = f".{hint(title, self.others)} They are {listed(self.others)}" if self.others else ""
        return f"no column is called {quoted(title)}{offer}"

    def _plain_rows(self, text: str, lines: list[str]) -> Any:
        """The cells as numbers if each of the `lines` of `text` is a row like the first, or else None."""
        assert self.table is not None
        places, order = np.unique(self.table.places, return_inverse=True)
        fields = [f"(?{'=' if each else '!'}[-+.0-9]){FIELD}" for each in self.table.first.numbers]
        fields = [f"({each})" if i in places else each for i, each in enumerate(fields)]
        if len(found := re.findall(f"(?m)^{GAP}*" + f"{GAP}+".join(fields) + f"{GAP}*$", text)) == len(lines):
            with suppress(ValueError):
                numbers, self.last = np.array(found, dtype=float), Row.of(lines[-1])
                return numbers.reshape(len(lines), -1)[:, order]
        return None

    def _cells_in(self, line: str) -> list[str]:
        """The wanted cells of this `line`; none if it is no row of the table."""
        if self.is_over or (RULE.fullmatch(line) and not (self.after and self.table)):
            return []
        if logs.PAGE.search(line):
            self.is_new_page, self.is_adjacent, self.has_controls = True, False, line.startswith("1 ")
            self.text.append("")
            if not (line := logs.PAGE.sub("", line)).strip():
                return []
        row = Row.of(" " + line[1:] if self.has_controls and CONTROL.match(line) else line)
        was_adjacent, self.is_adjacent = self.is_adjacent, False
        if not was_adjacent and self._is_message(row):
            return []
        table = self._begun_by(row) or (self.table if self.is_open else None)
        if table is not None and (table.first is row or table.fits(row)):
            if not was_adjacent and not self._takes(table, row):
                return []
            self.table, self.last, self.titles = table, row, ""
            self.is_open, self.is_adjacent, self.is_new_page = True, True, False
            self.text.clear()
            return [row.fields[i] for i in table.places]
        if self._is_stray(row, was_adjacent):
            self._note_stray(row, was_adjacent)
        else:
            self._note_text(row.line, was_adjacent)
        return []

    def _is_message(self, row: Row) -> bool:
        """Whether a `row` below other text holds only integers, which the table's format never gives."""
        above = next((line for line in reversed(self.text) if line.strip()), self.titles)
        if above == self.titles or not any(row.numbers) or not row.has_only_integers:
            return False
        if self.table is None or self.titles:
            return len(row.fields) - sum(row.numbers) > 2 and not delimited(row.line)
        return self.table.fits(row) and bool(FIXED.search(self.table.first.line))

    def _is_stray(self, row: Row, was_adjacent: bool) -> bool:
        """Whether a `row` that does not fit the table is still a row, and no line of text."""
        if row.is_mostly_numbers or not was_adjacent or self.table is None:
            return row.is_mostly_numbers
        # A label with a space in it makes a row longer, and mostly words.
        return row.numbers[-1:] == (True,) and (row.overflows() or not self.table.first.numbers[0])

    def _begun_by(self, row: Row) -> PrintedTable | None:
        """The table whose first row this is, or the first below its repeated titles."""
        titles, places = self.titles, None
        if self.named and titles and any(row.numbers):
            places = self._places(row, row.fields)
            if places is None and row.is_mostly_numbers:
                places = self._places(row, row.fields[: len(row.shape)])
        elif (
            not self.named
            and row.is_mostly_numbers
            and (not self.table or (self.text and self.table.fits(row)))
        ):
            places = tuple(int(each) - 1 for each in self.wanted)
            titles = next((x for x in reversed(self.text) if x.strip()), "")
            titles = titles if _may_be_titles(titles, row) else ""
        if places is None or max(places) >= len(row.fields):
            return None
        if not row.is_mostly_numbers and not row.numbers[places[0]]:
            return None
        if row.overflows(max(places)) and not titles and not self.table:
            raise MissingOutput(f"wrote {_shown(row.line)}, whose stars may fill one field or several")
        return PrintedTable(self._heading(titles), titles, frozenset(map(str.strip, self.text)), row, places)

    def _heading(self, titles: str) -> str:
        """The first line of the paragraph above the `titles`, if that is set apart and no remark."""
        text = [line if line.strip() else "" for line in self.text]
        above = "\n".join(["\0", *(text[: text.index(titles)] if titles and titles in text else text)])
        heading = above.rstrip().rpartition("\n\n")[2].partition("\n")[0]
        return "" if heading == "\0" or REMARK.match(heading) or COMMENT.match(heading) else heading

    def _takes(self, table: PrintedTable, row: Row) -> bool:
        """Whether the `row` of this `table`, below some text, is one of ours. Raises if that is unclear."""
        own, text = self.table, [x.strip() for x in self.text if x.strip() and not COMMENT.match(x)]
        if self.titles and (rival := self._rival_titles(row)):
            raise AmbiguousOutput(
                f"wrote {_shown(row.line)}, which may belong under {_shown(self.titles)} or under "
                f"{_shown(rival)} ({REMEDY})"
            )
        if own is None or self.last is None:
            # A line that ends in the same words as our heading, such as "and time", heads the next table.
            ends = [re.findall(r"[A-Za-z]{2,}", line)[-2:] for line in list(self.text)[1:]]
            self.is_over = bool(self.after and ends) and len(ends[0]) == 2 and ends[0] in ends[1:]
            return not self.is_over
        if self.after is not None:
            words = {line for line in text if not RULE.fullmatch(line)}
            is_repeated = self.is_new_page and logs.spaced(self.after).search("\n".join(text))
            self.is_over = bool(text) and not is_repeated and not (words and words <= own.above)
            return not self.is_over
        if self.doubt and table is own:
            raise AmbiguousOutput(
                f"wrote {_shown(self.doubt)}, which may be a remark or the titles of another table ({REMEDY})"
            )
        self.doubt = ""
        names = [
            (each.titles, each.heading if self.named else each.heading or each.titles)
            for each in (own, table)
        ]
        other_titles, other_heading = (
            old and new and words_of(old) != words_of(new) for old, new in zip(*names, strict=True)
        )
        if (other_titles and self.named) or (
            (other_titles or other_heading) and not row.counts_on(self.last)
        ):
            raise AmbiguousOutput(
                f"wrote two tables that fit: one begins with {own}, and one with {table} ({REMEDY})"
            )
        return True

    def _rival_titles(self, row: Row) -> str:
        """A line that may be the titles of the `row` too, and is set apart below ours."""
        text = [line if line.strip() else "" for line in self.text]
        below = text[text.index(self.titles) :] if self.titles in text else []
        apart = below[below.index("") :] if "" in below else []
        return next((line for line in apart if _may_be_titles(line, row)), "")

    def _note_stray(self, row: Row, was_adjacent: bool) -> None:
        """Take note of a row that is not the table's. Raises if it may be a spoilt one."""
        by_number = not self.named and not self.after and len(row.fields) >= max(map(int, self.wanted))
        if self.is_open and (
            was_adjacent
            or by_number
            or (row.overflows() and not row.has_only_integers and not any(self.text))
        ):
            kind = AmbiguousOutput if by_number and not was_adjacent else MissingOutput
            raise kind(f"wrote {_shown(row.line)}, which does not fit the rows above it ({REMEDY})")
        above = next((line for line in reversed(self.text) if line.strip()), "")
        self.others = next((x for x in splits(above) if len(x) == len(row.fields)), self.others)
        self.unfit, self.stray = (
            self.titles or self.unfit,
            row.line if self.titles or not self.stray else self.stray,
        )
        self.is_over = self.after is not None and bool(self.table) and not row.has_only_integers
        self.text.clear()

    def _note_text(self, line: str, is_adjacent: bool = False) -> None:
        """Take note of a `line` that is no row: it may hold our titles, or those of another table."""
        self.text.append(line)
        if not line.strip():
            return
        if self.titles and self.titles == self.unfit:  # its rows have come, and have ended
            self.titles, self.is_over = "", self.after is not None
        if self.named and any(
            all(position(x, each) is not None for x in self.named) for each in splits(line)
        ):
            self.titles = line
        elif self.after or not self.named or COMMENT.match(line):
            return
        elif self.is_open and self.table and _may_be_titles(line, self.table.first):
            self.doubt, self.is_open = (line, True) if is_adjacent else ("", False)

    def _places(self, row: Row, fields: list[str]) -> tuple[int, ...] | None:
        """The indices of the wanted columns among the `fields` of a `row`, if the titles fit it.

        A vector in brackets may have only one title, and titles in brackets may leave out a node's number.
        """
        sizes = [len(fields_of(x)) for x in re.findall(r"\((?:[^()]|\([^()]*\))*\)|[^\s()]+", row.line)]
        numbered = [["", *each] for each in listed_in_brackets(self.titles)] if fields[0].isdigit() else []
        for titles in (*splits(self.titles), *numbered):
            own = sizes if len(titles) != len(fields) and "(" in row.line else [1] * len(fields)
            found = {title: i for title in self.named if (i := position(title, titles)) is not None}
            if found.keys() != set(self.named) or len(titles) != len(own) or sum(own) != len(fields):
                continue
            for title, i in (each for each in found.items() if own[each[1]] > 1):
                span = f"{sum(own[:i]) + 1} to {sum(own[: i + 1])}"
                raise MissingOutput(f"gave a vector for {quoted(title)} (take a column from {span})")
            return tuple(sum(own[: found[x]]) if isinstance(x, str) else x - 1 for x in self.wanted)
        return None


def _may_be_titles(line: str, row: Row) -> bool:
    return bool(line) and ":" not in line and any(len(each) == len(row.fields) for each in splits(line))


def _shown(line: str) -> str:
    return quoted(" ".join(line.split()))
