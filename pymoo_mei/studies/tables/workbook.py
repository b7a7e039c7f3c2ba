"""The sheets of an xlsx, xls or ods file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.tables import ods, xlsx
from pymoo_mei.studies.tables.sheets import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_WORKBOOK_CELLS,
    OLD_EXCEL,
    UNCALCULATED,
    Cell,
    Percentage,
    Row,
    Sheet,
    each_row,
    too_large,
)

MAX_DAYS = 61  # below this, a date in an xls file is a duration
MAX_UNPACKED = 100  # megabytes
# openpyxl may hold an object for each XML element of a row, of the shared texts, and of all else.
MAX_ELEMENTS, MAX_OTHER_ELEMENTS = 4_000_000, 300_000
_CELL = re.compile(rb"<(?:\w+:)?c[ >/]")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})([0-9]+):[A-Z]+([0-9]+)""")
_FORMULA = rb"(?:f>|<f [^<>]*/>)\s*"
_NO_VALUE, _ZERO = re.compile(_FORMULA + rb"(?:<v ?/>|<v></v>|</c>)"), re.compile(_FORMULA + rb"<v>0</v>")
# A program that cannot calculate stores 0 for a formula, and asks for this.
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\3\4", OLD_EXCEL))


def of_workbook(path: Path, data: bytes) -> list[Sheet]:
    """The sheets in the bytes of an xlsx, xls or ods file. `path` names it in errors."""
    with _reading(path):
        if data.startswith(OLD_EXCEL):
            return _of_xls(path, data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            placeholders = _inspect(path, archive)
            if "content.xml" in archive.namelist():
                return ods.of_archive(path, archive)
            spans = _spans(archive)
        import openpyxl

        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        try:
            book = load(io.BytesIO(data), data_only=True)
        except Exception:  # it fails in any way on styles that Excel takes
            book = None
        if book is None or not book.worksheets:
            book = load(io.BytesIO(data := xlsx.plain(data)), data_only=True)
        formulas = load(io.BytesIO(data)) if placeholders else None
        return [
            Sheet(
                partial(_rows, path, sheet, formulas and formulas[sheet.title], placeholders),
                sheet.title,
                is_hidden=sheet.sheet_state != "visible",
                spans=spans.get(sheet.title, ()),
            )
            for sheet in book.worksheets
        ]


def _spans(archive: zipfile.ZipFile) -> dict[str, list[tuple[int, int, int]]]:
    """By sheet, its merged cells. openpyxl does not give those while it streams."""
    from openpyxl.utils import column_index_from_string

    found = {}
    with suppress(KeyError):  # an unusual layout of the archive
        links = {
            each.get("Id"): each.get("Target", "")
            for each in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        }
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            target = links[next(value for key, value in sheet.items() if key.endswith("}id"))]
            merged = _MERGED.findall(archive.read(target[1:] if target.startswith("/") else f"xl/{target}"))
            found[sheet.get("name", "")] = [
                (column_index_from_string(j.decode()) - 1, int(a), int(b)) for j, a, b in merged
            ]
    return found


def _number(value: float, number_format: str) -> Cell:
    """The `value`, as a Percentage if the section of the `number_format` for its sign multiplies by 100.

    A % is only shown, or only takes up room, in quotes or brackets and after a backslash, _ or *.
    """
    if "%" not in number_format:
        return value
    sections = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", number_format).split(";")
    return Percentage(value) if "%" in sections[value < 0 and len(sections) > 1] else value


def _of_xls(path: Path, data: bytes) -> list[Sheet]:
    """The sheets of an xls file. The format itself keeps each to 65,536 rows of 256 cells."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True, on_demand=True
    )

    def cell(found: Any) -> Cell:
        if found.ctype == xlrd.XL_CELL_NUMBER:
            with suppress(LookupError):  # a style that the file lacks
                shown = book.format_map[book.xf_list[found.xf_index].format_key].format_str
                return _number(float(found.value), shown or "")
            return float(found.value)
        if found.ctype == xlrd.XL_CELL_DATE:
            is_time = found.value < MAX_DAYS
            return _cell_text(
                timedelta(found.value) if is_time else xlrd.xldate_as_datetime(found.value, book.datemode)
            )
        if found.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(found.value, "#VALUE!"))
        return str(bool(found.value) if found.ctype == xlrd.XL_CELL_BOOLEAN else found.value)

    sheets, count = [], 0
    for sheet in map(book.sheet_by_index, range(book.nsheets)):
        count += sum(map(sheet.row_len, range(sheet.nrows)))
        if count > MAX_WORKBOOK_CELLS:
            raise too_large(path, MAX_WORKBOOK_CELLS, "cells (a CSV file may hold more)")
        rows = [(i + 1, list(map(cell, sheet.row(i)))) for i in range(sheet.nrows) if sheet.row_len(i)]
        sheets.append(
            Sheet(
                partial(each_row, rows),
                sheet.name,
                is_hidden=bool(sheet.visibility),
                spans=[(j, first + 1, last) for first, last, j, _ in sheet.merged_cells],
            )
        )
    return sheets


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
            f"{path} is not a workbook that can be read ({error}). Save it as xlsx or CSV, with no password."
        ) from None


def _inspect(path: Path, archive: zipfile.ZipFile) -> list[Any]:
    """Check the limits. Returns what any formulas that were never calculated hold: None, or 0."""
    parts = [part for part in archive.infolist() if not part.filename.startswith(("xl/media/", "Pictures/"))]
    parts = [part for part in parts if part.filename == "content.xml"] or parts  # no more of an ods is read
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED * 10**6:
        raise too_large(path, MAX_UNPACKED, "MB when unpacked")
    cells = elements = others = 0
    blank = zero = is_stale = False
    for part in parts:
        with archive.open(part) as file:
            xml = file.read(part.file_size)
        if b"<!ENTITY" in xml and part.filename.endswith((".xml", ".rels")):
            raise ValueError("it declares its own XML entities")
        elements += (count := xml.count(b"<") - xml.count(b"</"))
        others += 0 if re.search("worksheets/|sharedStrings|calcChain|^content.xml", part.filename) else count
        if elements > MAX_ELEMENTS or others > MAX_OTHER_ELEMENTS:
            limit = MAX_ELEMENTS if elements > MAX_ELEMENTS else MAX_OTHER_ELEMENTS
            raise too_large(path, limit, "XML elements (a CSV file may hold more)")
        if "worksheets/" in part.filename:
            cells += sum(1 for _ in _CELL.finditer(xml))
            blank, zero = blank or bool(_NO_VALUE.search(xml)), zero or bool(_ZERO.search(xml))
        is_stale |= part.filename.endswith("workbook.xml") and bool(_RECALCULATE.search(xml))
        if cells > MAX_WORKBOOK_CELLS:
            raise too_large(path, MAX_WORKBOOK_CELLS, "cells (a CSV file may hold more)")
    uncalculated: list[Any] = [None] if blank else []
    return [*uncalculated, 0] if zero and is_stale else uncalculated


def _rows(path: Path, sheet: Any, formulas: Any, placeholders: list[Any]) -> Iterator[Row]:
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # the stored ones are often wrong
    rows = zip(
        range(1, MAX_ROWS + 2),
        sheet.iter_rows(),
        formulas.iter_rows() if formulas else repeat(()),
        strict=False,
    )
    filled, count = (each for each in rows if each[1] or each[0] > MAX_ROWS), 0
    while True:
        with _reading(path):
            number, row, written = next(filled, (0, (), ()))
        if not number:
            return
        count += len(row)
        if number > MAX_ROWS:
            raise too_large(path, MAX_ROWS, "rows")
        if len(row) > MAX_COLUMNS or count > MAX_CELLS:
            raise too_large(path, *((MAX_CELLS, "cells") if count > MAX_CELLS else (MAX_COLUMNS, "columns")))
        cells = [_cell(cell) for cell in row]
        for i, cell in enumerate(written):
            if cell.data_type == "f" and row[i].value in placeholders and row[i].data_type == "n":
                cells[i] = UNCALCULATED
        yield number, cells


def _cell_text(value: Any) -> str:
    """A cell's `value` as text.

    A duration, which is what a ratio such as 30:1 becomes, is written in hours, minutes and seconds.
    """
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)


def _cell(cell: Any) -> Cell:
    if type(value := cell.value) in (int, float):
        number = float(repr(value))  # an integer too large for a float is infinite
        with suppress(LookupError):  # a style that the file lacks
            return _number(number, cell.number_format or "")
        return number
    return _cell_text(value)
