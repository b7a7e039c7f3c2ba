"""A table: the cells of the columns that a study needs, and where each of them stands."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path

from pymoo_mei.studies.encodings import read_bytes
from pymoo_mei.studies.mistakes import StudyError, hint, listed, quoted
from pymoo_mei.studies.tables import header, sheets
from pymoo_mei.studies.tables.header import Header, text
from pymoo_mei.studies.tables.sheets import Cell, Row, Sheet
from pymoo_mei.studies.tables.workbook import of_workbook

HEAD = 50  # filled rows among which the header must be
SUMS = {"total", "totals", "sum", "mean", "average", "avg", "median", "std", "stdev", "minimum", "maximum"}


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
        return Table(
            self.path, self.sheet, list(compress(self.numbers, kept)), columns, self.places, self.notes
        )


def read_table(path: Path, names: Sequence[str] | None, words: Collection[str], max_rows: int) -> Table:
    """The columns with these `names`, or else all that have one. `words` are other texts to expect."""
    data = read_bytes(path, sheets.MAX_MEGABYTES)
    if data.startswith(b"PK\3\4"):
        found = of_workbook(path, data)
    else:
        found = sheets.of_text(path, data, [*(names or ()), *words])
    sheet, top = _chosen(
        path, found, lambda head: header.named(head, names) if names else header.unnamed(head)
    )
    if names and not top.titles:  # a new file, with nothing in it yet
        top = Header(0, list(names), {name: [i] for i, name in enumerate(names)})
    names = names or list(top.columns)
    table = Table(path, sheet, [], {name: [] for name in names}, _places(path, top, names), [])
    for number, row, places in _body(table, top):
        table.numbers.append(number)
        for name, i in places.items():
            table.columns[name].append(row[i] if i < len(row) else "")
        if len(table.numbers) > max_rows:
            raise sheets.too_large(path, max_rows, "filled rows")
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
        if 0 not in places.values() and (lead := text(row[0])).lower().rstrip(":") in SUMS:
            table.notes.append(f"{path}, row {number} is left out, since it starts with {quoted(lead)}.")
            continue
        yield number, row, places


def _is_wordy(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.replace(".", "", 1).isdecimal()


def _chosen(path: Path, found: list[Sheet], find: Callable[[list[Row]], Header]) -> tuple[Sheet, Header]:
    tops, errors = [], []
    for sheet in found:
        try:
            head = list(islice((row for row in sheet.rows() if any(map(text, row[1]))), HEAD))
            tops.append((sheet, find(head), head))
        except StudyError as error:  # perhaps only with this delimiter
            errors.append(error)
    tops.sort(key=lambda top: -len(top[1].columns))
    if errors and not (tops and tops[0][0].delimiter and len(tops[0][1].columns) > 1):
        raise errors[0]
    if not tops:
        raise StudyError(f"{path} has no visible sheet. Show the one that holds the table.")
    best = [top for top in tops if len(top[1].columns) == len(tops[0][1].columns)]
    best = [top for top in best if top[2] and top[2][-1][0] > top[1].number] or best[:1]
    sheet, top, head = best[0]
    if (
        sheet.title
        and top.columns
        and len(rivals := [t for t in best if t[1].columns.keys() == top.columns.keys()]) > 1
    ):
        raise StudyError(
            f"{path}: the sheets {listed(quoted(each[0].title) for each in rivals)} all hold such a table. "
            "Put their rows on one sheet, or hide the others."
        )
    return sheet, top if top.columns or not head else Header(head[0][0], list(map(text, head[0][1])))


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
