"""The sheets of an xlsx file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.tables.sheets import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Cell, Row, Sheet, too_large

MAX_UNPACKED = 100  # megabytes
# openpyxl may hold an object for each XML element of a row, of the shared texts, and of all else.
MAX_WORKBOOK_CELLS, MAX_ELEMENTS, MAX_OTHER_ELEMENTS = 1_000_000, 4_000_000, 300_000
UNCALCULATED = "=formula"
_CELL, _NO_VALUE = (
    re.compile(rb"<(?:\w+:)?c[ >/]"),
    re.compile(rb"(?:f>|<f [^<>]*/>)\s*(?:<v ?/>|<v></v>|</c>)"),
)


class Percentage(float):
    """A number that its cell shows a hundred times as large."""


def of_workbook(path: Path, data: bytes) -> list[Sheet]:
    """The visible sheets."""
    with _reading(path):
        has_blank_formulas = _inspect(path, data)
        import openpyxl

        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        book = load(io.BytesIO(data), data_only=True)
        formulas = load(io.BytesIO(data)) if has_blank_formulas else None
        return [
            Sheet(partial(_rows, path, sheet, formulas and formulas[sheet.title]), sheet.title)
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        ]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
            yield
    except (StudyError, ImportError):
        raise
    except Exception as error:  # a damaged workbook fails in any way
        raise StudyError(
            f"{path} is not a workbook that can be read ({error}). Save it as xlsx or CSV."
        ) from None


def _inspect(path: Path, data: bytes) -> bool:
    """Check the limits, and tell whether some formula has no stored value."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED * 10**6:
            raise too_large(path, MAX_UNPACKED, "MB when unpacked")
        cells = elements = others = 0
        blank = False
        for part in parts:
            with archive.open(part) as file:
                xml = file.read(part.file_size)
            if b"<!DOCTYPE" in xml and part.filename.endswith((".xml", ".rels")):
                raise ValueError("it declares its own XML entities")
            elements += (count := xml.count(b"<") - xml.count(b"</"))
            others += 0 if re.search("worksheets/|sharedStrings|calcChain", part.filename) else count
            if elements > MAX_ELEMENTS or others > MAX_OTHER_ELEMENTS:
                limit = MAX_ELEMENTS if elements > MAX_ELEMENTS else MAX_OTHER_ELEMENTS
                raise too_large(path, limit, "XML elements (a CSV file may hold more)")
            if "worksheets/" in part.filename:
                cells += sum(1 for _ in _CELL.finditer(xml))
                blank = blank or _NO_VALUE.search(xml) is not None
            if cells > MAX_WORKBOOK_CELLS:
                raise too_large(path, MAX_WORKBOOK_CELLS, "cells (a CSV file may hold more)")
    return blank


def _rows(path: Path, sheet: Any, formulas: Any) -> Iterator[Row]:
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # the stored ones are often wrong
    rows = zip(sheet.iter_rows(), formulas.iter_rows() if formulas else repeat(()), strict=False)
    count = 0
    for number in range(1, MAX_ROWS + 1):
        with _reading(path):
            row, written = next(rows, (None, ()))
        if row is None:
            return
        count += len(row)
        if len(row) > MAX_COLUMNS or count > MAX_CELLS:
            raise too_large(path, *((MAX_CELLS, "cells") if count > MAX_CELLS else (MAX_COLUMNS, "columns")))
        cells = [_cell(cell) for cell in row]
        for i, cell in enumerate(written):
            if cell.data_type == "f" and row[i].value is None and row[i].data_type == "n":
                cells[i] = UNCALCULATED
        yield number, cells
    raise too_large(path, MAX_ROWS, "rows")


def _cell(cell: Any) -> Cell:
    if type(value := cell.value) in (int, float):
        kind = Percentage if cell.number_format.endswith("0%") else float
        return kind(repr(value))  # an integer too large for a float is infinite
    return "" if value is None else str(value)
