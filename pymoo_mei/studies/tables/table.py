"""A table: the cells of the columns that a study needs, and where each of them stands."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from pymoo_mei._text import listed
from pymoo_mei.definition import labelled
from pymoo_mei.studies import numerals
from pymoo_mei.studies.encodings import read_bytes
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.tables import header, sheets
from pymoo_mei.studies.tables.choosing import HEAD, chosen
from pymoo_mei.studies.tables.header import Header, text
from pymoo_mei.studies.tables.sheets import Cell, Sheet
from pymoo_mei.studies.tables.workbook import is_workbook, of_workbook
from pymoo_mei.studies.text import folded, hint, is_slip, quoted

# What a row that sums up others may be labelled with, by the figure that it then holds.
SUMS = {
    word: figure
    for figure, words in {
        "sum": "total,totals,sum,summe,somme",
        "mean": "mean,average,avg,mittelwert,moyenne,media,promedio",
        "median": "median",
        "deviation": "sd,std,stdev,std dev",
        "min": "min,minimum",
        "max": "max,maximum",
    }.items()
    for word in words.split(",")
}
NO_TAGS: dict[str, str] = {}  # shared by the rows of a long table
SPARE = 2  # rows that are allowed over a limit, since they may be units or remarks


class Part(NamedTuple):
    """The rows under one header: their sheet's title, and the columns' `places` from 0 and their `titles`."""

    sheet: str
    places: dict[str, int]
    titles: list[str]


@dataclass(frozen=True)
class Table:
    """The cells of the `columns` that were asked for, by name, and where each row stands.

    For each row, `numbers` has its number in the file, `parts` the header that it is under, `leads` a word
    that it begins with, and `tags` its cells in further columns. `sheet` is the first that the table is on. A
    column that a part lacks has empty cells there.
    """

    path: Path
    sheet: Sheet
    numbers: list[int]
    parts: list[Part]
    leads: list[str]
    columns: dict[str, list[Cell]]
    notes: list[str]
    tags: list[dict[str, str]]

    def where(self, i: int, name: str | None = None) -> str:
        """The file, sheet and row of the row `i`, and the column of any `name`, for a message."""
        title, places, _ = self.parts[i]
        column = f", column {_letters(places[name])} ({name})" if name in places and name else ""
        in_sheet = f", sheet {quoted(title)}" if title else ""
        return f"{self.path}{in_sheet}, row {self.numbers[i]}{column}"

    def title(self, name: str) -> str:
        """The title of the column `name` as the table has it, with any unit."""
        return next(
            (p.titles[p.places[name]] for p in self.parts if len(p.titles) > p.places.get(name, inf)), name
        )

    def keeping(self, kept: Sequence[bool]) -> "Table":
        """The table with only the rows in the mask `kept`."""
        columns = {name: list(compress(column, kept)) for name, column in self.columns.items()}
        numbers, parts = list(compress(self.numbers, kept)), list(compress(self.parts, kept))
        leads, tags = list(compress(self.leads, kept)), list(compress(self.tags, kept))
        return replace(self, numbers=numbers, parts=parts, leads=leads, columns=columns, tags=tags)


def read_table(
    source: Any,
    names: Sequence[str] | None,
    words: Collection[str],
    max_rows: int,
    *,
    optional: Collection[str] = (),
    merged: Collection[str] = (),
    titles: Sequence[str] = (),
    needs_titles: bool = True,
    tags: Mapping[str, str] = NO_TAGS,
) -> Table:
    """The columns with these `names`, or else all that have one, of a file or a DataFrame.

    `words` are other texts to expect. The table may lack the `optional` columns. In the `merged` ones, a cell
    that spans several rows counts for each. Of a workbook, the sheets with these `titles` are read as one.
    Unless it `needs_titles`, a workbook need not have any of them. `tags` name further columns, which are
    read as text if they are there. Each has a regular expression for its folded title.
    """
    if labelled.is_frame(source):
        path, data, found = Path("DataFrame"), b"", [sheets.of_frame(source)]
    elif not isinstance(source, str | os.PathLike):
        raise TypeError(f"A table is the path of a file or a pandas DataFrame, got {quoted(source)}.")
    else:
        data = read_bytes(path := Path(source).expanduser(), sheets.MAX_MEGABYTES)
        found = (
            of_workbook(path, data)
            if is_workbook(data)
            else sheets.of_text(path, data, [*(names or ()), *words])
        )
    has_some = any(folded(sheet.title) in map(folded, titles) for sheet in found)
    readings, notes = chosen(
        path, found, names, titles if has_some or (needs_titles and is_workbook(data)) else ()
    )
    names = names or list(readings[0].top.columns)
    table = Table(path, readings[0].sheet, [], [], [], {name: [] for name in names}, notes, [])
    is_long = not is_workbook(data) and max(data.count(b"\n"), data.count(b"\r")) > max_rows + HEAD
    for sheet, top in (
        (each.sheet, each.top) for each in readings if each.top.titles
    ):  # others are still empty
        first = Part(sheet.title, _places(path, sheet, top, names, optional), top.titles)
        if is_long and next(islice(_body(table, sheet, top.number, first), max_rows + SPARE, None), None):
            raise sheets.too_large(path, max_rows, "filled rows")
        latest, tagged = first, _tagged(first, tags)
        for number, row, part in _body(table, sheet, top.number, first):
            if part is not latest:
                latest, tagged = part, _tagged(part, tags)
            table.tags.append({tag: text(row[i]) for tag, i in tagged.items() if i < len(row)} or NO_TAGS)
            table.numbers.append(number)
            table.parts.append(part)
            table.leads.append(_leading_word(row))
            for name, column in table.columns.items():
                i = part.places.get(name, len(row))
                is_covered = column and name in merged and sheet.covers(number, i)
                column.append(column[-1] if is_covered else row[i] if i < len(row) else "")
            if len(table.numbers) > max_rows + SPARE:
                raise sheets.too_large(path, max_rows, "filled rows")
    return table


def _body(table: Table, sheet: Sheet, top: int, part: Part) -> Iterator[tuple[int, list[Cell], Part]]:
    """The filled rows under the header in the row `top`, each with its part. A further header starts one."""
    path, delimiter, width = table.path, sheet.delimiter, len(part.titles)
    for number, row in sheet.rows():
        if number <= top or row.count("") == len(row):
            continue
        if all(_is_text(cell) for cell in row):
            again = header.matched(number, list(map(text, row)), list(table.columns))
            if again.columns.keys() >= part.places.keys():
                part = Part(sheet.title, _places(path, sheet, again, list(again.columns), ()), again.titles)
                width = len(row)
                continue
        if delimiter and any(map(text, row[width:])) and any(map(text, row[:width])):
            raise StudyError(
                f"{path}, row {number}, column {_letters(width)}: the row has more cells than the header, so "
                f"they cannot be told apart. Put quotes round any value that holds {quoted(delimiter)}."
            )
        if delimiter and len(row) - row.count("") == 1:
            _check_lone_cell(table, number, "".join(map(text, row)))
        yield number, row, part


def _tagged(part: Part, tags: Mapping[str, str]) -> dict[str, int]:
    """The column of each tag that the `part` has. Of several, that with the longest title is taken."""
    spare = [(header.without_unit(x), i) for i, x in enumerate(part.titles) if i not in part.places.values()]
    spare.sort(key=lambda each: (len(each[0]), -len(part.titles[each[1]])))  # the last wins
    return {tag: i for tag, pattern in tags.items() for title, i in spare if re.fullmatch(pattern, title)}


def _check_lone_cell(table: Table, number: int, cell: str) -> None:
    for mark in sheets.DELIMITERS.replace(table.sheet.delimiter, ""):
        if len(pieces := cell.split(mark)) >= len(table.columns) > 2 and numerals.count(pieces):
            raise StudyError(
                f"{table.path}, row {number}, column A: this row is split by {quoted(mark)}, but the "
                f"header by {quoted(table.sheet.delimiter)}. Use one of them throughout."
            )


def _leading_word(row: list[Cell]) -> str:
    words = [cell.strip() for cell in row[:3] if isinstance(cell, str) and cell[:1].isalpha()]
    return next((word for word in words if word.lower().rstrip(":") in SUMS), words[0] if words else "")


def _is_text(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.replace(".", "", 1).isdecimal()


def _places(
    path: Path, sheet: Sheet, top: Header, names: Sequence[str], optional: Collection[str]
) -> dict[str, int]:
    """The column of each of the `names` that the header `top` has. A missing or ambiguous one is refused.

    An `optional` one may be missing, unless another title is much like it, and so is taken for a slip.
    """
    in_sheet = f", sheet {quoted(sheet.title)}" if sheet.title else ""
    where = f"{path}{in_sheet}, row {top.number}"
    taken = {i for columns in top.columns.values() for i in columns}
    spare = [title for i, title in enumerate(top.titles) if title and i not in taken]
    absent = [name for name in names if name not in top.columns]
    if lacking := [name for name in absent if name not in optional or any(is_slip(x, name) for x in spare)]:
        raise StudyError(
            f"{where}: there is no column for {listed(map(quoted, lacking))}.{hint(lacking[0], spare)} The "
            f"columns are {listed(filter(None, top.titles), 40)}. Name them as the study does."
        )
    owners: dict[int, str] = {}
    for name in (name for name in names if name not in absent):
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
