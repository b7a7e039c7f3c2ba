"""Tables as people save them."""

import io
import math
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from pymoo_mei import Study
from pymoo_mei.studies.data.results import read_results

STUDY = """
[variables]
"Temp °C" = { low = -50, high = 2500 }
additive = { options = ["None", "NA", "Glühsalz", "=5%"] }
[objectives]
yield = "max"
cost = "min"
"""
CLEAN = [
    ["Temp °C", "additive", "yield", "cost"],
    [-20.5, "None", 1.125, 1234.5],
    [1200, "NA", 0.5, 2000],
    [300, "Glühsalz", "failed", "failed"],
    [25, "=5%", "", ""],
]
RESULTS = [
    ({"Temp °C": -20.5, "additive": "None"}, {"yield": 1.125, "cost": 1234.5}),
    ({"Temp °C": 1200, "additive": "NA"}, {"yield": 0.5, "cost": 2000}),
    ({"Temp °C": 300, "additive": "Glühsalz"}, {"yield": math.inf, "cost": math.inf}),
]


def text(rows=CLEAN, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(["'=5%" if cell == "=5%" else cell for cell in row])
    book.save(file)
    return file.getvalue()


def read(tmp_path, data, head=STUDY):
    (tmp_path / "s.toml").write_text(head, encoding="utf-8")
    (tmp_path / "t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_results(Study.load(tmp_path / "s.toml"), tmp_path / "t.csv")


VARIANTS = {
    "clean": text(),
    **{
        name: text().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman", "cp850")
    },
    "tabs": text(mark="\t").replace("\n", "\r\n"),
    "old Mac": text().replace("\n", "\r"),
    "decimal commas": text(mark=";").replace(".", ","),
    "thousands": text(mark=";").replace(".", ",").replace("1234", "1.234").replace("2000", "2.000"),
    "quoted thousands": text().replace("1234.5", '"1,234.5"').replace("2000", '"2,000"'),
    "sep": "sep=|\n" + text(mark="|"),
    "title": "Round 3; yield, cost\n\n" + text(),
    "units": text([CLEAN[0], ["°C", "mol%", "%", "EUR"], *CLEAN[1:]]),
    "a note of two lines": text([[*CLEAN[0], "note"], [*CLEAN[1], '"see\na, b, c, d, e"'], *CLEAN[2:]]),
    "merged header": text([[*CLEAN[0][:2], "Results", ""], ["", "", *CLEAN[0][2:]], *CLEAN[1:]]),
    "blank rows": text().replace("\n", "\n,,,\n\n"),
    "reordered": text([[i or "no", *row[::-1], "note"] for i, row in enumerate(CLEAN)]),
    "other spelling": text([[" TEMP_°C", "Additive ", "Yield (%)", "cost [EUR]"], *CLEAN[1:]]).replace(
        "Glüh", " GLÜH"
    ),
    "words": text().replace("failed,failed", "FAILED,Error: no mesh").replace("%,,", "%,PENDING,n/a"),
    "typography": text().replace("-20.5", "\N{MINUS SIGN}20.5").replace("1200", "1\N{NO-BREAK SPACE}200"),
    "appended": text(CLEAN[:2]) + text([row[::-1] for row in (CLEAN[0], *CLEAN[2:])]),
    "footers": text(
        [["run", *CLEAN[0]], *([1, *row] for row in CLEAN[1:]), ["Mean", 376, "", 0.8, 1617], ["End"]]
    ),
    "xlsx": workbook([["Notes"]], [["Round 3"], [], *CLEAN]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_file(tmp_path, name):
    known = read(tmp_path, VARIANTS[name])
    assert [(each.X, each.values) for each in known.results] == RESULTS
    assert known.pending == [{"Temp °C": 25, "additive": "=5%"}]


REFUSED = {
    r"row 3, column D \(cost\): .2,000. may be 2.000 or 2000": text(mark=";").replace("2000", "2,000"),
    r"row 3, column C \(yield\): .50%. may be a percentage": text().replace(",0.5,", ",50%,"),
    r"row 3, column C \(yield\): .5-10. is not a number": text().replace(",0.5,", ",5-10,"),
    'row 4, column B .* Did you mean "Glühsalz"': text().replace("Glühsalz", "Gluhsalz"),
    "row 3, column A .* no value": text().replace("1200", ""),
    "row 2, column E: the row has more cells": text().replace(".", ","),
    "row 2: a quote": text().replace("None", '"None'),
    'no column for "yield". Did you mean "yeild"': text().replace("yield", "yeild"),
    "row 1, column D and E: each may be": text([[*row, row[-1]] for row in CLEAN]),
    "row 2, column C .* never stored": workbook([CLEAN[0], [1, "NA", "=1+1", 2]]),
    r"row 3, column C .* may be 2.125 or 2125": text(mark=";").replace(".", ",").replace(";0,5;", ";2.125;"),
    'row 6, column A: this row is split by ","': text(mark=";") + "5,NA,,\n",
    "row 4: a quote": text([[*CLEAN[0], "note"], *CLEAN[1:3], [*CLEAN[3], '"bad'], CLEAN[4]]),
    'no column for "cost"': text().replace("cost", "cost (SD)"),
    "all hold such a table": workbook(CLEAN, CLEAN),
    "not a workbook": workbook(CLEAN)[:500],
    "with no password": b"\xd0\xcf\x11\xe0" + bytes(500),
    "not a table": b"\x89PNG\0\0\0\1" + bytes(range(200)),
}


@pytest.mark.parametrize("said", REFUSED)
def test_what_is_ambiguous_names_its_place(tmp_path, said):
    with pytest.raises(ValueError, match=said):
        read(tmp_path, REFUSED[said])


def test_a_result_out_of_bounds_is_kept_and_named(tmp_path):
    known = read(tmp_path, text().replace("1200", "3000"))
    assert (
        len(known.results) == 3
        and "row 3, column A (Temp °C): the study does not allow 3000" in known.notes[1]
    )


def test_what_is_left_out_or_may_surprise_gets_a_note(tmp_path):
    earlier = text([row[:3] for row in CLEAN[:3]])
    assert "the rows 2, 3 are left out" in read(tmp_path, earlier + text()).notes[1]
    book = openpyxl.load_workbook(io.BytesIO(workbook(CLEAN, [row[:3] for row in CLEAN])))
    book["Sheet1"]["C3"].number_format = "0%"
    book.save(tmp_path / "b.xlsx")
    notes = " ".join(read(tmp_path, (tmp_path / "b.xlsx").read_bytes()).notes)
    assert (
        '"Sheet2" is left out, since it has no column for cost' in notes
        and "though it is shown in %" in notes
    )


POOL = 'candidates = "t.csv"\n[objectives]\nyield = "max"\ncost = "min"'
CAMPAIGN = [
    ["id", "ligand", "T", "priority", "note", "Yield", "cost"],
    ["TYPE", "DATA", "DATA", "", "", "DATA", "DATA"],
    *([i, ["None", "L2"][i % 2], 10 * (i // 2), -1, "", i, 5 - i] for i in range(3)),
    *(
        [i, ["None", "L2"][i % 2], 10 * (i // 2), 0, "x" * (i == 4), "PENDING", "PENDING"]
        for i in range(3, 8)
    ),
]


def test_a_campaign_file_is_a_pool_with_nothing_pending(tmp_path):
    known = read(tmp_path, text(CAMPAIGN), POOL)
    assert [each.X for each in known.results] == [
        {"ligand": x, "T": t} for x, t in [("None", 0), ("L2", 0), ("None", 10)]
    ]
    assert known.pending == []


def test_rows_without_results_are_pending_if_the_pool_has_others(tmp_path):
    (tmp_path / "pool.csv").write_text(text(CAMPAIGN))
    assert read(tmp_path, text(CAMPAIGN[:6]), POOL.replace("t.csv", "pool.csv")).pending == [
        {"ligand": "L2", "T": 10}
    ]


def test_a_pool_keeps_columns_that_only_look_like_labels_or_gaps(tmp_path):
    rows = [[i, 10 + i, ["None", 5][i % 2], f"EtOH {i}0%", "", ""] for i in range(6)]
    read(tmp_path, text([["Exp", "run time", "salt", "solvent", "yield", "cost"], *rows]), POOL)
    found = Study.load(tmp_path / "s.toml").problem.vars
    assert list(found) == ["run time", "salt", "solvent"] and found["salt"].options == ["5", "None"]
    read(
        tmp_path,
        text([["ligand", "salt", "yield", "cost"], *([a, b] for a in "AB" for b in ("None", 5, 9))]),
        POOL,
    )
    assert Study.load(tmp_path / "s.toml").problem.space.size == 6


def test_a_slip_in_a_pool_does_not_turn_numbers_into_options(tmp_path):
    with pytest.raises(ValueError, match=r"row 10, column C \(T\): .3O. is not a number"):
        read(tmp_path, text(CAMPAIGN).replace("7,L2,30", "7,L2,3O"), POOL)


def inflated(name, content):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(CLEAN))) as old,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for part in old.namelist():
            new.writestr(part, content if part == name else old.read(part))
    return file.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.long
def test_past_the_limits_the_refusal_fits_in_a_gigabyte(tmp_path):
    sheet = "xl/worksheets/sheet2.xml"
    namespace = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    far = b'<worksheet xmlns="' + namespace + b'"><sheetData>%s</sheetData></worksheet>'
    files = {
        "1,100,000 rows": text().encode() + b"1,NA,,\n" * 1_200_000,
        "10,000,000 cells": text().encode() + b"," * 10_000_001,
        "16,384 columns": b"a," * 20_000,
        "100,000 filled rows": text().encode() + b"1,NA,,\n" * 100_003,
        "100 MB when unpacked": inflated(sheet, b" " * 101_000_000),
        "4,000,000 XML elements": inflated(sheet, b"<c/>" * 5_000_000),
        "300,000 XML elements": inflated("xl/styles.xml", b"<xf/>" * 400_000),
        "10,000,000 cells.": inflated(
            sheet, far % b"".join(b'<row><c r="XFD%d"/></row>' % i for i in range(1, 999))
        ),
        "100 MB.": b"",
    }
    for i, data in enumerate(files.values()):
        (tmp_path / f"{i}.csv").write_bytes(data)
    with (tmp_path / f"{len(files) - 1}.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    (tmp_path / "s.toml").write_text(STUDY, encoding="utf-8")
    script = (
        "import os, resource\nos.environ['OPENBLAS_NUM_THREADS'] = '1'\n"
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))\nfrom tests.studies.helpers import cli\n"
        f"for i in range({len(files)}): print(cli('suggest', 's.toml', f'{{i}}.csv'))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for limit, line in zip(files, done.stdout.splitlines(), strict=True):
        assert f"limit of {limit}" in line and "code=1" in line
