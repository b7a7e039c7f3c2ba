"""Writing tables that a spreadsheet shows as they are."""

import csv
import hashlib
import io
import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymoo_mei._text import escape_formula, exact, short
from pymoo_mei.studies.text import folded

MAX_OWN = 10**6  # bytes of a workbook of suggestions


def to_csv(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    """The `rows` as CSV text, with empty cells for NaN and None."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        writer.writerow(
            escape_formula(x) if isinstance(x, str) else exact(x if x == x else None) for x in row
        )
    return text.getvalue()


def to_xlsx(rows: Sequence[Sequence[Any]]) -> bytes:
    """The `rows` as the bytes of an xlsx file.

    Text stays text, and so does what is typed below it: a spreadsheet would make a time of 1:2.
    """
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    book, file = openpyxl.Workbook(), io.BytesIO()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Suggestions", "A2"
    for j, column in enumerate(zip(*rows, strict=True), 1):
        whole = sheet.column_dimensions[get_column_letter(j)]
        whole.width = min(max(len(exact(x)) for x in column) + 3, 60)
        if any(isinstance(x, str | bool) for x in column[1:]):
            whole.number_format = "@"
        for i, value in enumerate(column, 1):
            if isinstance(value, str | bool):
                cell = sheet.cell(i, j, ILLEGAL_CHARACTERS_RE.sub(" ", exact(value)))
                cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
            elif value is not None and math.isfinite(value):
                sheet.cell(i, j, value)
    book.properties.identifier = _checksum(book)
    book.save(file)
    return file.getvalue()


def is_untouched(workbook: Path) -> bool:
    """Whether `to_xlsx` made it, and it holds nothing else."""
    import openpyxl

    with suppress(Exception), workbook.open("rb") as file:  # another kind of workbook fails in any way
        if workbook.stat().st_size < MAX_OWN:
            book = openpyxl.load_workbook(file)
            return bool(book.properties.identifier == _checksum(book))
    return False


def _checksum(book: Any) -> str:
    cells = [
        [
            (cell.coordinate, short(float(x), 12) if isinstance(x, int | float) else x)
            for row in sheet
            for cell in row
            if (x := cell.value) is not None
        ]
        for sheet in book
    ]
    return hashlib.sha256(repr(cells).encode()).hexdigest()


def own_titles(titles: Iterable[str], users: Iterable[str]) -> list[str]:
    """The `titles` of our columns, with "run" put before any that could be taken for one of the `users`."""
    taken, found = set(map(folded, users)), []
    for title in titles:
        while folded(title) in taken:
            title = f"run {title}"
        found.append(title)
    return found


def encoded(text: str, *, marked: bool) -> bytes:
    """The `text` in UTF-8. If `marked` and not ASCII, it gets the byte-order mark that Excel needs."""
    return text.encode("utf-8-sig" if marked and not text.isascii() else "utf-8", "replace")


def save(path: Path, content: str | bytes, *, marked: bool = False) -> None:
    """Write a file in one step, so that it is never left half written. `marked` is as for `encoded`."""
    data = content if isinstance(content, bytes) else encoded(content, marked=marked)
    if path.exists() and not path.is_file():  # a pipe, say
        path.write_bytes(data)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
