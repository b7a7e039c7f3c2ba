"""A table: the cells of the columns that a study needs, and where each of them stands."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.campaign import labelled
from pymoo_mei.studies import numerals
from pymoo_mei.studies.encodings import read_bytes
from pymoo_mei.studies.mistakes import StudyError, hint, quoted
from pymoo_mei.studies.tables import header, sheets
from pymoo_mei.studies.tables.choosing import HEAD, chosen
from pymoo_mei.studies.tables.header import Header, text
from pymoo_mei.studies.tables.sheets import Cell, Sheet
from pymoo_mei.studies.tables.workbook import Percentage, of_workbook

SPARE = 2  # rows over a limit, which may be units or remarks
# What a row under a table may be labelled with.
SUMS = {"total", "totals", "sum", "mean", "average", "avg", "median", "sd", "std", "stdev", "std dev"}
SUMS |= {"min", "max", "minimum", "maximum", "summe", "mittelwert", "somme", "moyenne", "media", "promedio"}


@dataclass(frozen=True)
class Table:
    """`numbers` are the rows' own in the file, and `places` the columns', from 0."""

    path: Path
    sheet: Sheet
    numbers: list[int]
    columns: dict[str, list[Cell]]
    places: dict[str, int]
    notes: list[str]

    def where(self, i: int, name: str) -> str:
        sheet = f", sheet {quoted(self.sheet.title)}" * bool(self.sheet.title)
        return f"{self.path}{sheet}, row {self.numbers[i]}, column {_letters(self.places[name])} ({name})"

    def keeping(self, kept: Sequence[bool]) -> "Table":
        columns = {name: list(compress(column, kept)) for name, column in self.columns.items()}
        return replace(self, numbers=list(compress(self.numbers, kept)), columns=columns)


def read_table(source: Any, names: Sequence[str] | None, words: Collection[str], max_rows: int) -> Table:
    """The columns with these `names`, or else all that have one, of a file or a DataFrame.

    `words` are other texts to expect.
    """
    if labelled.is_frame(source):
        path, data, found = Path("DataFrame"), b"", [sheets.of_frame(source)]
    elif not isinstance(source, str | os.PathLike):
        raise TypeError(f"A table is the path of a file or a pandas DataFrame, got {quoted(source)}.")
    else:
        data = read_bytes(path := Path(source).expanduser(), sheets.MAX_MEGABYTES)
        is_workbook = data.startswith(b"PK\3\4")
        found = (
            of_workbook(path, data) if is_workbook else sheets.of_text(path, data, [*(names or ()), *words])
        )
    reading, notes = chosen(path, found, names)
    top = reading.top
    if names and not top.titles:  # a new file, with nothing in it yet
        top = Header(0, list(names), {name: [i] for i, name in enumerate(names)})
    names = names or list(top.columns)
    table = Table(path, reading.sheet, [], {name: [] for name in names}, _places(path, top, names), notes)
    is_long = max(data.count(b"\n"), data.count(b"\r")) > max_rows + HEAD  # then count first
    if is_long and next(islice(_body(replace(table, notes=[]), top), max_rows + SPARE, None), None):
        raise sheets.too_large(path, max_rows, "filled rows")
    for number, row, places in _body(table, top):
        table.numbers.append(number)
        for name, i in places.items():
            table.columns[name].append(row[i] if i < len(row) else "")
        if len(table.numbers) > max_rows + SPARE:
            raise sheets.too_large(path, max_rows, "filled rows")
    shares = [
        name
        for name, column in table.columns.items()
        if not table.sheet.delimiter and Percentage in map(type, column)
    ]
    notes += [
        f"{path}: {listed(shares)} is shown in % but stored as a share, so 85% is read as 0.85."
    ] * bool(shares)
    return table


def _body(table: Table, top: Header) -> Iterator[tuple[int, list[Cell], dict[str, int]]]:
    """The filled rows under the header, and their columns' places, which a further header may change."""
    path, delimiter, places, width = table.path, table.sheet.delimiter, table.places, len(top.titles)
    for number, row in table.sheet.rows():
        if number <= top.number or row.count("") == len(row):
            continue
        if all(_is_wordy(cell) for cell in row):
            again = header.matched(number, list(map(text, row)), list(places))
            if len(again.columns) == len(places):
                places, width = _places(path, again, list(places)), len(row)
                continue
        if delimiter and any(map(text, row[width:])):
            raise StudyError(
                f"{path}, row {number}, column {_letters(width)}: the row has more cells than the header, so "
                f"they cannot be told apart. Put quotes round any value that holds {quoted(delimiter)}."
            )
        if delimiter and len(row) - row.count("") == 1:
            _check_lone_cell(table, number, "".join(map(text, row)))
        if 0 not in places.values() and (lead := text(row[0])).lower().rstrip(":") in SUMS:
            table.notes.append(f"{path}, row {number} is left out, since it starts with {quoted(lead)}.")
            continue
        yield number, row, places


def _check_lone_cell(table: Table, number: int, cell: str) -> None:
    for mark in sheets.DELIMITERS.replace(table.sheet.delimiter, ""):
        if len(pieces := cell.split(mark)) >= len(table.places) > 2 and numerals.count(pieces):
            raise StudyError(
                f"{table.path}, row {number}, column A: this row is split by {quoted(mark)}, but the "
                f"header by {quoted(table.sheet.delimiter)}. Use one of them throughout."
            )


def _is_wordy(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.replace(".", "", 1).isdecimal()


def _places(path: Path, top: Header, names: Sequence[str]) -> dict[str, int]:
    where = f"{path}, row {top.number}"
    if lacking := [name for name in names if name not in top.columns]:
        taken = {i for columns in top.columns.values() for i in columns}
        spare = [title for i, title in enumerate(top.titles) if title and i not in taken]
        raise StudyError(
            f"{where}: there is no column for {listed(map(quoted, lacking))}.{hint(lacking[0], spare)} The "
            f"columns are {listed(filter(None, top.titles), 40)}. Name them as the study does."
        )
    owners: dict[int, str] = {}
    for name in names:
        i, *others = top.columns[name]
        if others or i in owners:
            columns, rivals = " and ".join(map(_letters, top.columns[name])), [name, owners.get(i)]
            raise StudyError(
                f"{where}, column {columns}: {'each' if others else 'it'} may be "
                f"{' or '.join(quoted(each) for each in rivals if each)}. Rename one."
            )
        owners[i] = name
    return {name: i for i, name in owners.items()}


def _letters(i: int) -> str:
    return (_letters(i // 26 - 1) if i >= 26 else "") + chr(ord("A") + i % 26)
