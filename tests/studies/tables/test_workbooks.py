"""A workbook's cell is what its spreadsheet shows."""

import io
import re
import zipfile

import openpyxl
import pytest

from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.tables.sheets import Percentage
from pymoo_mei.studies.tables.workbook import of_workbook


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in parts.items():
            if data is not None:
                archive.writestr(name, data)
    return file.getvalue()


def xlsx(number_format, value=12.5):
    book = openpyxl.Workbook()
    book.active.append([value])
    book.active["A1"].number_format = number_format
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def ods(shown, start=""):
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    )
    zero = 'office:value-type="float" office:value="0"'
    cell = f"<table:table-cell {zero}><text:p>{shown}</text:p></table:table-cell>"
    table = f"<table:table><table:table-row>{cell}</table:table-row></table:table>"
    return {"content.xml": f"{start}<office:document-content {spaces}>{table}</office:document-content>"}


def first_cell(tmp_path, parts):
    return next(of_workbook(tmp_path, zipped(parts))[0].rows())[1][0]


@pytest.mark.parametrize("shown", ["#N/A", "#DIV/0!", "#NV", "#¡VALOR!", "Err:502"])
def test_an_error_that_is_stored_as_zero_is_its_text(tmp_path, shown):
    assert first_cell(tmp_path, ods(shown)) == shown


@pytest.mark.parametrize("shown", ["0", "###", "#0", "-"])
def test_a_zero_is_zero_beside_a_macro(tmp_path, shown):
    assert first_cell(tmp_path, ods(shown) | {"Basic/script-lc.xml": '<!DOCTYPE a PUBLIC "b" "c"><a/>'}) == 0


def test_entities_are_refused_where_they_would_be_read(tmp_path):
    with pytest.raises(StudyError, match="entities"):
        first_cell(tmp_path, ods("&a;", '<!DOCTYPE x [<!ENTITY a "0">]>'))


@pytest.mark.parametrize(
    ("number_format", "value", "scales"),
    [
        *((each, 12.5, False) for each in ("#,##0.0_%", "0*%", '0"%"', r"0\%", "[$%-409]0", "0;0%")),
        *((each, -0.5, True) for each in ("0.0%", "0;[Red]0%", "0%_)")),
    ],
)
def test_only_a_real_percent_format_scales(tmp_path, number_format, value, scales):
    cell = first_cell(tmp_path, xlsx(number_format, value))
    assert cell == value and isinstance(cell, Percentage) == scales


def test_strict_open_xml(tmp_path):
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    parts = {name: re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", x) for name, x in xlsx("0.000%").items()}
    assert isinstance(cell := first_cell(tmp_path, parts), Percentage) and cell == 12.5


@pytest.mark.parametrize(
    "dropped", ["fonts", "fills", "cellStyleXfs", "cellXfs", "numFmts", "styleSheet", None]
)
def test_few_or_no_styles(tmp_path, dropped):
    parts = xlsx("0.000%")
    parts["xl/styles.xml"] = dropped and re.sub(
        f"<{dropped}\\b.*</{dropped}>", "", parts["xl/styles.xml"].decode()
    )
    cell = first_cell(tmp_path, parts)
    assert cell == 12.5 and isinstance(cell, Percentage) == (dropped in ("fonts", "fills", "cellStyleXfs"))
