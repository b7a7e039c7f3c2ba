"""From a file to rows of cells, within limits that are checked before the memory is spent."""

import csv
import io
import re
from bisect import bisect
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from pymoo_mei._text import exact
from pymoo_mei.definition import labelled
from pymoo_mei.studies import numerals
from pymoo_mei.studies.encodings import encoding_of
from pymoo_mei.studies.errors import StudyError

MAX_MEGABYTES, MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 100, 1_100_000, 16_384, 10_000_000
DELIMITERS = "\t;,|"  # in a tie the first wins, since a comma may well be a decimal one
MAX_WORKBOOK_CELLS = 1_000_000
UNCALCULATED = "=formula"  # stands for a formula whose value was never stored
OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # also a workbook with a password
END = "\uffff"  # follows the text: a quote that is never closed takes it in

Cell = str | float
Row = tuple[int, list[Cell]]  # with its number as a spreadsheet shows it


@dataclass(frozen=True)
class Sheet:
    """A workbook's sheet, or a text file as one `delimiter` would split it."""

    rows: Callable[[], Iterator[Row]]
    title: str = ""
    delimiter: str = ""
    guessed_encoding: str = ""
    is_hidden: bool = False
    # Merged cells, each as its column from 0, and its first and last row.
    spans: Sequence[tuple[int, int, int]] = ()

    def covers(self, number: int, column: int) -> bool:
        """Whether that cell is part of one that begins in a row above."""
        if not self.spans:
            return False
        i = bisect(self._sorted_spans, (column, number)) - 1
        return i >= 0 and self._sorted_spans[i][0] == column and number <= self._sorted_spans[i][2]

    @cached_property
    def _sorted_spans(self) -> list[tuple[int, int, int]]:
        return sorted(self.spans)


class Percentage(float):
    """A number that its cell shows a hundred times as large."""


def each_row(rows: list[Row]) -> Iterator[Row]:
    return iter(rows)


def too_large(path: Path, limit: int, what: str) -> StudyError:
    """The error for a file that has more than `limit` of `what`."""
    return StudyError(f"{path} has more than the limit of {limit:,} {what}. Leave out what is not needed.")


def of_text(path: Path, data: bytes, words: Collection[str]) -> list[Sheet]:
    """A text file as sheets, one for each delimiter that it may have.

    `words` are expected in the file, and help to tell its encoding.
    """
    encoding, is_guess = encoding_of(data, words)
    head = data[: 2**16].decode(encoding, "ignore").lstrip("\ufeff")
    if "\0" in head.rstrip("\0"):
        raise StudyError(f"{path} is not a table that can be read. Save it as CSV or xlsx.")
    if data.count(b"\n" if "\n" in head else b"\r") > MAX_ROWS:
        raise too_large(path, MAX_ROWS, "rows")
    if max(data.count(mark.encode()) for mark in DELIMITERS) > MAX_CELLS:
        raise too_large(path, MAX_CELLS, "cells")
    declared = re.match(r'"?sep=(.)"?\W*[\r\n]', head, re.IGNORECASE)
    marks = declared[1] if declared else [mark for mark in DELIMITERS if mark in head] or ","
    return [
        Sheet(partial(_rows, path, data, encoding, mark), "", mark, encoding if is_guess else "")
        for mark in marks
    ]


def of_frame(frame: Any) -> Sheet:
    """A DataFrame as a sheet.

    Its rows are numbered from 0, as `iloc` has them. An index that has a name counts as a column.
    """
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame

    def cell(value: Any) -> Cell:
        if labelled.is_missing(value):
            return ""
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else exact(value)

    def rows() -> Iterator[Row]:
        yield -1, list(map(str, frame.columns))
        yield from enumerate(list(map(cell, row)) for row in frame.itertuples(index=False, name=None))

    return Sheet(rows)


def _rows(path: Path, data: bytes, encoding: str, delimiter: str) -> Iterator[Row]:
    lines = (line.strip("\0\x1a\ufeff") for line in io.TextIOWrapper(io.BytesIO(data), encoding, "replace"))
    reader = csv.reader(chain(lines, ["\n", END]), delimiter=delimiter, skipinitialspace=True)
    number = line = width = 0
    try:
        for number, row in enumerate(reader, 1):
            if number > MAX_ROWS or len(row) > MAX_COLUMNS:
                raise too_large(
                    path, *((MAX_ROWS, "rows") if number > MAX_ROWS else (MAX_COLUMNS, "columns"))
                )
            if row == [END]:
                return
            width = max(width, len(row))
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, width):
                raise StudyError(f'{path}, row {number}: a quote, ", is not closed. Close it, or remove it.')
            line = reader.line_num
            yield number, list(row)
    except csv.Error as error:
        raise StudyError(
            f"{path}, row {number + 1}: {error}. Shorten the cell, or close its quote."
        ) from None


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds one that looks like a whole row, or runs to the end."""
    later = [line.split(delimiter) for cell in row for line in cell.split("\n")[1:]]
    is_row = (len(pieces) >= max(width - 1, 3) and numerals.count(pieces) >= 2 for pieces in later)
    return row[-1].endswith(END) or any(is_row)
