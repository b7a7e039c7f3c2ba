"""Which sheets of a workbook hold the table, or which delimiter splits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pymoo_mei._text import listed
from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.tables import header
from pymoo_mei.studies.tables.header import Header, text
from pymoo_mei.studies.tables.sheets import Row, Sheet
from pymoo_mei.studies.text import folded, hint, quoted

HEAD = 50  # filled rows among which the header must be


@dataclass(frozen=True)
class HeadedSheet:
    """A sheet, its first filled rows, and the header among them."""

    sheet: Sheet
    head: list[Row]
    top: Header

    @classmethod
    def of(cls, sheet: Sheet, names: Sequence[str] | None) -> "HeadedSheet":
        """The `sheet` with the header that holds most of these `names`, or without names the likeliest."""
        head = list(islice(((n, row) for n, row in sheet.rows() if any(map(text, row))), HEAD))
        top = header.named(head, names) if names else header.unnamed(head)
        if head and not top.columns:  # so that a message can list what there is
            top = Header(head[0][0], list(map(text, head[0][1])))
        return cls(sheet, head, top)

    @property
    def has_rows(self) -> bool:
        return any(number > self.top.number for number, _ in self.head)


def chosen(
    path: Path, sheets: list[Sheet], names: Sequence[str] | None, titles: Sequence[str]
) -> tuple[list[HeadedSheet], list[str]]:
    """The sheets with these `titles`, or else the reading that finds most columns; and notes."""
    if not titles:
        best, notes = _best(path, [sheet for sheet in sheets if not sheet.is_hidden], names)
        return [best], notes + _note_on_rows_above(path, best)
    readings, all_titles = [], [sheet.title for sheet in sheets]
    for title in titles:
        found = [s for s in sheets if s.title == title] or [
            s for s in sheets if folded(s.title) == folded(title)
        ]
        if not found:
            raise StudyError(
                f"{path} has no sheet {quoted(title)}.{hint(title, all_titles)} Its sheets are "
                f"{listed(map(quoted, all_titles))}. Correct the study's key sheet."
            )
        readings.append(HeadedSheet.of(found[0], names))
    return readings, [note for each in readings for note in _note_on_rows_above(path, each)]


def _note_on_rows_above(path: Path, reading: HeadedSheet) -> list[str]:
    """A note if rows of numbers stand above the header, and so are left out."""
    top = reading.top.number
    sheet = f", sheet {quoted(reading.sheet.title)}" if reading.sheet.title else ""
    above = [n for n, row in reading.head if n < top and numerals.count(map(text, row)) >= 2]
    if not above:
        return []
    return [f"{path}{sheet}: the header is row {top}, so the rows {listed(above)} are left out."]


def _best(path: Path, sheets: list[Sheet], names: Sequence[str] | None) -> tuple[HeadedSheet, list[str]]:
    readings, errors = [], []
    for sheet in sheets:
        try:
            readings.append(HeadedSheet.of(sheet, names))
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
        titles = [sheet.title for sheet in sheets if any(sheet is each.sheet for each in (best, *twins))]
        raise StudyError(
            f"{path}: the sheets {listed(map(quoted, titles))} all hold such a table. Name those that count, "
            f"as sheet = {quoted(titles[:2])} at the top of the study."
        )
    notes = [
        f"{path}: the sheet {quoted(each.sheet.title)} is left out, since it has no column for "
        f"{listed(name for name in wanted if name not in each.top.columns)}."
        for each in others
        if 2 * len(each.top.columns.keys() & wanted) >= len(wanted)
    ]
    return best, notes
