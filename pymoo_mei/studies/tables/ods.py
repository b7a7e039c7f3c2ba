"""The sheets of an OpenDocument spreadsheet.

It is read here as a stream. The libraries unfold its runs of repeated rows and cells, which for one stray
cell in a far corner is billions of them.
"""

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

from pymoo_mei.studies.tables.sheets import (
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_WORKBOOK_CELLS,
    UNCALCULATED,
    Cell,
    Percentage,
    Row,
    Sheet,
    each_row,
    too_large,
)

TABLE, OFFICE, TEXT, STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text", "style")
)
ERROR = re.compile(r"#\W?[^\W\d][^\s#]*|\w{3,8}:\s?5[0-9][0-9]")  # such as #N/A, #¡VALOR! and Err:502


def of_archive(path: Path, archive: zipfile.ZipFile) -> list[Sheet]:
    """The sheets in the `archive` of an ods file. `path` names it in errors."""
    sheets, rows, hidden = [], list[Row](), set()
    number, count, spans = 0, 0, list[tuple[int, int, int]]()
    with archive.open("content.xml") as file:
        for _, element in iterparse(file):
            if element.tag == STYLE + "style" and any(x.get(TABLE + "display") == "false" for x in element):
                hidden.add(element.get(STYLE + "name"))
            elif element.tag == TABLE + "table-row":
                cells, times = _cells(path, element), int(element.get(TABLE + "number-rows-repeated", 1))
                spans += [(column, number + 1, number + height) for column, height in _heights(element)]
                count += len(cells) * times
                if count > MAX_WORKBOOK_CELLS:
                    raise too_large(path, MAX_WORKBOOK_CELLS, "cells (a CSV file may hold more)")
                if cells and number + times > MAX_ROWS:
                    raise too_large(path, MAX_ROWS, "rows")
                rows += [(number + i, cells) for i in range(1, times + 1)] if cells else []
                number += times
                element.clear()
            elif element.tag == TABLE + "table":
                is_hidden = element.get(TABLE + "style-name") in hidden
                sheets.append(
                    Sheet(
                        partial(each_row, rows),
                        element.get(TABLE + "name", ""),
                        is_hidden=is_hidden,
                        spans=spans,
                    )
                )
                rows, number, spans = [], 0, []
                element.clear()
    return sheets


def _heights(row: Element) -> Iterator[tuple[int, int]]:
    """The column and the count of rows of each merged cell."""
    column = 0
    for element in (each for each in row if each.tag.endswith("table-cell")):
        if (height := int(element.get(TABLE + "number-rows-spanned", 1))) > 1:
            yield column, height
        column += int(element.get(TABLE + "number-columns-repeated", 1))


def _cells(path: Path, row: Element) -> list[Cell]:
    """The cells of a `row`, up to the last that is filled."""
    cells, width = list[Cell](), 0
    for element in (each for each in row if each.tag.endswith("table-cell")):
        cell, times = _cell(element), int(element.get(TABLE + "number-columns-repeated", 1))
        if cell != "" and width + times > MAX_COLUMNS:
            raise too_large(path, MAX_COLUMNS, "columns")
        if cell != "":
            cells += [""] * (width - len(cells)) + [cell] * times
        width += times
    return cells


def _cell(element: Element) -> Cell:
    kind, paragraphs = element.get(OFFICE + "value-type"), element.findall(TEXT + "p")
    value = element.get(OFFICE + "value")
    is_error = any(name.endswith("value-type") and text == "error" for name, text in element.items())
    # ODF has no type for errors, so most programs store one as 0, and only its text tells.
    is_error = is_error or (bool(paragraphs) and bool(ERROR.fullmatch(_text(paragraphs[0]).strip())))
    if kind in ("float", "currency", "percentage") and value is not None and not is_error:
        return Percentage(value) if kind == "percentage" else float(value)
    if clock := re.match(r"PT(\d+)H(\d+)M(\d+)", element.get(OFFICE + "time-value", "")):
        return ":".join(clock.groups())
    if stated := element.get(OFFICE + "date-value") or element.get(OFFICE + "boolean-value"):
        return stated
    if element.get(TABLE + "formula") and not paragraphs and kind != "string":
        return UNCALCULATED
    return "\n".join(map(_text, paragraphs)) or element.get(OFFICE + "string-value", "")


def _text(element: Element) -> str:
    if element.tag in (TEXT + "s", TEXT + "tab", TEXT + "line-break"):
        return " "
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)
