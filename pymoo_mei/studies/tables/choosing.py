"""Which sheet of a workbook holds the table, or which delimiter splits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pymoo_mei._text import listed
from pymoo_mei.studies import numerals
from pymoo_mei.studies.mistakes import StudyError, quoted
from pymoo_mei.studies.tables import header
from pymoo_mei.studies.tables.header import Header, text
from pymoo_mei.studies.tables.sheets import Row, Sheet

HEAD = 50  # filled rows among which the header must be


@dataclass(frozen=True)
class Reading:
    """A sheet, its first filled rows, and the header among them."""

    sheet: Sheet
    head: list[Row]
    top: Header

    @classmethod
    def of(cls, sheet: Sheet, names: Sequence[str] | None) -> "Reading":
        head = list(islice(((n, row) for n, row in sheet.rows() if any(map(text, row))), HEAD))
        top = header.named(head, names) if names else header.unnamed(head)
        if head and not top.columns:  # so that a message can list what there is
            top = Header(head[0][0], list(map(text, head[0][1])))
        return cls(sheet, head, top)

    @property
    def has_rows(self) -> bool:
        return any(number > self.top.number for number, _ in self.head)


def chosen(path: Path, sheets: list[Sheet], names: Sequence[str] | None) -> tuple[Reading, list[str]]:
    """The reading that finds the most columns, and notes on what it leaves out."""
    readings, errors = [], []
    for sheet in sheets:
        try:
            readings.append(Reading.of(sheet, names))
        except StudyError as error:  # perhaps only with this delimiter
            errors.append(error)
    best = max(readings, key=lambda each: (len(each.top.columns), each.has_rows), default=None)
    if errors and (best is None or not best.sheet.delimiter or len(best.top.columns) < 2):
        raise errors[0]
    if best is None:
        raise StudyError(f"{path} has no visible sheet. Show the one that holds the table.")
    wanted = best.top.columns.keys()
    others = [each for each in readings if each is not best and each.sheet.title and each.has_rows and wanted]
    if twins := [each for each in others if each.top.columns.keys() == wanted]:
        raise StudyError(
            f"{path}: the sheets {listed(quoted(each.sheet.title) for each in (best, *twins))} all hold such "
            "a table. Put their rows on one sheet, or hide the others."
        )
    notes = [
        f"{path}: the sheet {quoted(each.sheet.title)} is left out, since it has no column for "
        f"{listed(name for name in wanted if name not in each.top.columns)}."
        for each in others
        if 2 * len(each.top.columns.keys() & wanted) >= len(wanted)
    ]
    above = [n for n, row in best.head if n < best.top.number and numerals.count(map(text, row)) >= 2]
    if above:
        notes.append(
            f"{path}: the header is row {best.top.number}, so the rows {listed(above)} are left out."
        )
    return best, notes
