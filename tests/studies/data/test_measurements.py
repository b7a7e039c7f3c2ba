"""Every measurement is used, cells are read for what they mean, and the reading is told."""

import datetime
import io
import re

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from pymoo_mei import Study
from pymoo_mei.studies.data.joining import PLACES
from pymoo_mei.studies.data.results import read_results
from tests.studies.helpers import cli

X = {"low": 0, "high": 100}


def made(variables=None, goals=None, **keys):
    return Study.from_dict(
        {"variables": {"x": X} | (variables or {}), "objectives": goals or {"y": "> 80"}} | keys
    )


def frame(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame(
        {"x": [10.0 * (i + 1) for i in range(count)], "y": [1.0 + i * i for i in range(count)]} | columns
    )


def statuses(study, data):
    return study.result(data).to_frame()["status"].tolist()


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        ({"low": 20, "high": 100, "step": 5}, [52.3, 87.5, 110]),
        ({"options": [1, 3, 28]}, [14, 7, 56]),
        ({"low": 4, "high": 4}, [3, 5, 6]),
        ({"low": 0.1, "high": 10, "log": True}, [0, 0, 20]),
        ({"options": ["THF", "DMF"]}, ["water", "toluene", "Water"]),
        ({"options": ["L1", "L2", "L3"]}, ["L7", "L12", "L7"]),
    ],
)
def test_what_may_not_be_proposed_still_teaches(variable, values):
    study, data = made({"v": variable}), frame(v=values)
    found = study.result(data).assessment
    assert found.data.complete.all() and not found.data.allowed.any()
    suggested = study.suggest(data, 3)
    assert suggested["y predicted"].notna().all()
    assert study.problem.space.obeys(study.variables.rows(suggested[["x", "v"]].to_dict("records"))).all()


def test_a_row_off_its_step_is_learnt_where_it_was_measured():
    study = Study.from_dict({"variables": {"x": X | {"step": 20}}, "objectives": {"y": "max"}})
    measured = [7.0, 29.0, 53.0, 68.0, 91.0]
    assert study.result(frame(x=measured, y=measured)).predict([{"x": 40}])["y predicted"][
        0
    ] == pytest.approx(40, abs=1)


@pytest.mark.parametrize("word", ["tolune", "toulene", "Tolu-ene", "TFH"])
def test_a_likely_slip_is_refused_by_name(word):
    with pytest.raises(ValueError, match=rf"row 1, column C \(v\): .{word}. is not an option. Did you mean"):
        made({"v": {"options": ["toluene", "THF"]}}).result(frame(v=["THF", word, "toluene"]))


def test_within_two_percent_a_row_is_recommended_and_beyond_the_verdict_names_it():
    study = made({"w": {"low": 0, "high": 100}}, rules=["x + w <= 120"])
    for x, w, is_near in ((101.9, 5, True), (103, 5, False), (61.5, 60.5, True), (63.5, 60.5, False)):
        res = study.result(frame(x=[10, 20, x], w=[1, 2, w], y=[1, 2, 90]))
        assert res.reached == is_near == (res.best["x"] == x)
        assert ("The design of row 2 meets the goals, but" in res.summary()) != is_near


def test_replicates_are_judged_together():
    def result(*replicates):
        return made().result(frame(x=[5, 30, 90, *[60] * len(replicates)], y=[10, 40, 30, *replicates]))

    res = result(68, 71, 70, 83)
    assert not res.reached and res.best == {"x": 60, "y": 73} and "means of 4 replicates" in res.summary()
    assert "meets the goals" not in res.to_frame()["status"].tolist()
    res = result(79, 90, 95, 92, 89)
    assert res.reached and res.best["y"] == 89 and "settle" not in res.summary()
    low, high = res.predict([{"x": 60}]).loc[0, ["y low", "y high"]]
    assert low < 79 and high > 95 and high - low < 70


def test_a_goal_that_is_met_within_the_noise_gets_its_repeat(capsys):
    data = frame(x=[5, 5, 30, 30, 90, 60], y=[10, 14, 40, 44, 30, 83])
    # Each pair is 4 apart, so the deviation is the root of 8, and (2 * 2.83 / 3) ** 2 rounds up to 4 results.
    said = made().result(data).summary()
    assert "met by only 3, with noise of about 2.8" in said and "3 more times" in said
    first = made().suggest(data, 2)
    assert first["x"][0] == 60 != first["x"][1] and "that repeat" in capsys.readouterr().err
    assert 60 not in made().suggest(pd.concat([data, first]), 1)["x"].tolist()
    assert "settle" not in made(noise=False).result(data).summary()


def test_no_repeat_is_suggested_that_the_candidates_do_not_offer(tmp_path):
    data = frame(x=[5, 5, 30, 30, 90, 60], y=[10, 14, 40, 44, 30, 83])
    frame(x=[20, 50, 70]).to_csv(pool := tmp_path / "pool.csv", index=False)
    assert sorted(made(candidates=str(pool)).suggest(data, 3)["x"]) == [20, 50, 70]


@pytest.mark.parametrize(
    ("cell", "goal", "value", "note"),
    [
        ("<0.4", "> 80", 0.2, "half its limit"),
        ("≤ 0,4", "< 1", 0.2, "half its limit"),
        ("<0.4", "< 0.3", 0.4, "not known to meet"),
        ("<0.4", "> 0.1", 0, "not known to meet"),
        (">99", "> 80", 99, "its limit"),
        ("n.d.", "> 80", 0, "not determined"),
        ("Not detected", "< 1", 0, "nothing detected"),
        ("< LOD", "< 1", 0, "nothing detected"),
        ("traces", "> 80", 0, "nothing detected"),
        ("73 ± 2", "> 80", 73, "as its noise"),
        ("-7.5+/-0.25 %", "> 80", -7.5, "as its noise"),
        ("~45", "> 80", 45, "as if exact"),
        ("45%", "> 80", 45, "in percent"),
        ("45 %", "> 0.8", 0.45, "as a share"),
        ("$1,234.50", "< 900", 1234.5, ""),
        ("-1.234,5 €", "< 900", -1234.5, ""),
    ],
)
def test_cells_as_chemists_write_them(cell, goal, value, note):
    known = read_results(made(goals={"y": goal}), frame(y=[cell]))
    assert known.results[0].values == {"y": value}
    assert [note in each and "row 0, column B" in each for each in known.notes[1:]] == [True] * bool(note)


@pytest.mark.parametrize(
    ("columns", "goal", "said"),
    [
        ({"y": ["n.d."]}, "< 5", "not detected, or not determined"),
        ({"y": ["0.3%"]}, "< 0.5", "a percentage or a share"),
        ({"y": [">99"]}, "< 150", "may or may not meet"),
        ({"y": ["$3", "4 €"]}, "min", "several currencies"),
        ({"y": ["1,234 €"]}, "min", "may be 1.234 or 1234"),
        ({"y": ["n.d."]}, "> -2", "or not determined"),
        ({"x": [1, None], "w": [1, None]}, "max", "a result but no design"),
        ({"y": ["73 (65)"]}, "max", "not a number"),
        ({"x": ["<5"]}, "max", "no setting"),
        ({"x": [None, 5], "w": [1, 2]}, "max", "give the variable a default"),
    ],
)
def test_a_cell_that_could_mean_two_things_is_refused(columns, goal, said):
    with pytest.raises(ValueError, match=rf"row [01], column [AB] .*{said}"):
        read_results(made({"w": X} if "w" in columns else {}, {"y": goal}), frame(**columns))


def test_blank_ingredients_and_columns_with_defaults():
    study = made(
        {"ash": X, "clay": X | {"default": 7}, "oven": {"options": ["old", "new"], "default": "old"}}
    )
    known = read_results(study, frame(ash=[None, "-", 3], clay=[1, None, 2]))
    assert [list(each.X.values())[1:] for each in known.results] == [
        [0, 1, "old"],
        [0, 7, "old"],
        [3, 2, "old"],
    ]
    assert "a blank is read as 0, for none" in known.notes[1]
    with pytest.raises(ValueError, match='Did you mean "ovem"'):
        read_results(study, frame(ash=[1], ovem=["new"]))


@pytest.mark.parametrize(
    ("cell", "option"),
    [
        ("01:02", "1:2"),
        ("1:02:00 AM", "1:2"),
        ("01:20:00", "1:20"),
        (datetime.time(3, 1), "3:1"),
        (datetime.timedelta(hours=30, minutes=1), "30:1"),
        (62 / 1440, "1:2"),
    ],
)
def test_a_ratio_that_has_become_a_time(tmp_path, cell, option):
    book, study = openpyxl.Workbook(), made({"v": {"options": ["1:2", "1:20", "3:1", "30:1"]}})
    for row in (["x", "v", "y"], [1, cell, 2]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_results(study, tmp_path / "t.xlsx").results[0].X["v"] == option
    with pytest.raises(ValueError, match="may have made a date"):
        read_results(study, frame(v=["02-Jan"]))


def test_a_formulas_placeholder_is_no_result_but_a_calculated_value_is(tmp_path):
    for stored in (0, 7):
        with xlsxwriter.Workbook(tmp_path / f"{stored}.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["x", "y"])
            sheet.write(1, 0, 0)
            sheet.write_formula(1, 1, "=A2+7", None, stored)
    assert read_results(made(), tmp_path / "7.xlsx").results[0].values == {"y": 7}
    with pytest.raises(ValueError, match=r"row 2, column B .* never stored"):
        read_results(made(), tmp_path / "0.xlsx")


TABLE = """operator,x,y,z
Max,10,5,1
Ann,20,<2,2
min,30,failed,
Max,40,,4
Ann,50,,
Ann,140,9,3
a remark,,,
Mean,48.33,5,2.5
"""


def test_every_row_is_accounted_for(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    said = made(goals={"y": "> 80", "z": "min"}).check(tmp_path / "t.csv")
    assert "Read 3 results, 1 failed, 1 partly measured, 1 pending, 2 left out: 8 rows" in said
    assert re.findall(r"(?m)^  row (\d): (\w+)", said) == list(
        zip(
            "23456789",
            ["result", "result", "failed", "partly", "pending", "result", "left", "left"],
            strict=True,
        )
    )
    assert (
        '"<2" is read as 1' in said and "does not allow 140, so it is set aside" in said and "sums up" in said
    )


def test_means_of_replicates_are_no_further_replicates():
    data = pd.DataFrame(
        {"note": ["", "", "Mean", "", "", "Mean"], "x": [1, 1, 1, 2, 2, 2], "y": [4, 6, 5, 7, 8, 7.5]}
    )
    assert [each.others[PLACES][0].row for each in read_results(made(), data).results] == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("a,1,50\nb,2,44\nTotal,3,94\nc,4,20", [2, 3, 5]),
        ("a,1,50\nb,2,<10\nTotal,3,50", [2, 3]),
        ("Ann,1,50\nBob,2,60\nMax,2,60", [2, 3, 4]),
        ("Ann,1,70\nBob,2,60\nMax,2,70", [2, 3]),
        ("media,1,50\nmedia,2,60\nmedia,3,70", [2, 3, 4]),
        ("good,1,50\naverage,7,20\npoor,3,10", [2, 3, 4]),
    ],
)
def test_a_label_counts_only_with_its_figures(tmp_path, text, kept):
    (tmp_path / "t.csv").write_text(f"who,x,y\n{text}")
    assert [each.others[PLACES][0].row for each in read_results(made(), tmp_path / "t.csv").results] == kept


def test_partial_near_and_failed_replicates_and_stated_errors_all_bear_on_the_verdict():
    study = made({"x": X | {"step": 1}}, {"y": "> 80", "z": "< 2"})
    assert not study.result(frame(x=[1, 1, 1, 20], y=[85, 60, 55, 40], z=[1, None, None, 1])).reached
    assert not study.result(frame(x=[5, 5.01, 4.99, 20], y=[85, 60, 55, 40], z=[1, 1, 1, 1])).reached
    assert "has failed 1 time (row 1)" in study.result(frame(x=[5, 5], y=[85, "failed"], z=[1, 1])).summary()
    assert not made().result(frame(y=["81 ± 15", "20"])).reached
    assert "with noise of about 1.5" in made().result(frame(y=["81 ± 1.5", "20"])).summary()


def test_merged_settings_and_percent_formats(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y (%)"], [60, 0.05], [None, 0.03], [20, 0.09]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = r"0.0\ %"
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "t.xlsx")
    assert made(goals={"y": "< 0.5"}).result(tmp_path / "t.xlsx").best == {"x": 60, "y": 4}


def test_a_default_stands_only_for_a_blank_and_a_typed_ratio_is_no_time():
    study = made({"v": {"options": ["1:2", "1:100"], "default": "1:2"}})
    assert [e.X["v"] for e in read_results(study, frame(v=["none", "", "2:40"])).results] == [
        "none",
        "1:2",
        "2:40",
    ]
    for word in ("?", "#REF!", "ditto"):
        with pytest.raises(ValueError, match="row 0, column C"):
            read_results(study, frame(v=[word]))


def test_it_says_that_nothing_was_read_and_that_designs_only_fill_the_space(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("x,y\n")
    made().suggest(tmp_path / "t.csv")
    assert re.search(
        "Nothing was read.*only fill the space.*are 4 results", capsys.readouterr().err, re.DOTALL
    )
    made().suggest(frame(x=[10, 40, 60, 90]))
    assert "fill" not in capsys.readouterr().err


@pytest.mark.parametrize("is_pool", [False, True])
def test_the_order_of_the_rows_changes_nothing(is_pool):
    data = frame(
        x=[5, 20, 20, 35, 50, 65, 80, 95, 99], y=[3, 30, 34, "failed", 70, 70, 41, None, None], z=range(9)
    )
    found = []
    for each in (data, data[::-1], data.sample(frac=1, random_state=0)):
        study = made(goals={"y": "> 76", "z": "< 5"}, **({"candidates": each} if is_pool else {}))
        found.append((re.sub(r"row \d", "", study.result(each).summary()), study.suggest(each, 2).to_csv()))
    assert found[0] == found[1] == found[2]


SHEETS = {
    "Round 1": [["x", "v", "y"], [1, "a", 0.25]],
    "Notes": [["x", "v", "y"], [9, "a", 9]],
    "Round 2": [["Title"], [], ["y", "v", "x"], [0.5, "b  c", 2]],
}


def xlsx(file):
    book = openpyxl.Workbook()
    for title, cells in SHEETS.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book["Round 2"]["A4"].number_format, book["Round 1"]["XFD1048576"] = "0%", "x"
    book.save(file)


def xls(file):
    book = xlwt.Workbook()
    for title, cells in SHEETS.items():
        sheet = book.add_sheet(title)
        for i, j, value in ((i, j, value) for i, row in enumerate(cells) for j, value in enumerate(row)):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str="0%" if value == 0.5 else "General"))
    book.get_sheet(0).write(65535, 255, "x")
    book.save(file)


def ods(file):
    def cell(value, **options):
        kind = "string" if isinstance(value, str) else "percentage" if value == 0.5 else "float"
        found = table.TableCell(valuetype=kind, **({} if kind == "string" else {"value": value}), **options)
        found.addElement(text.P(text=str(value)))
        return found

    book = opendocument.OpenDocumentSpreadsheet()
    for title, cells in SHEETS.items():
        book.spreadsheet.addElement(sheet := table.Table(name=title))
        for values in cells:
            sheet.addElement(row := table.TableRow())
            for value in values:
                row.addElement(cell(value))
            row.addElement(table.TableCell(numbercolumnsrepeated=16380))
        sheet.addElement(table.TableRow(numberrowsrepeated=1048000))
        if title == "Round 1":
            sheet.addElement(row := table.TableRow())
            row.addElement(table.TableCell(numbercolumnsrepeated=16383))
            row.addElement(cell("x"))
    book.write(file)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
@pytest.mark.long(but=1)
def test_chosen_sheets_of_any_workbook_with_a_stray_far_cell(tmp_path, write):
    write(file := io.BytesIO())
    (path := tmp_path / "book").write_bytes(file.getvalue())
    variables = {"v": {"options": ["a", "b c"]}}
    found = made(variables, sheet=["Round 1", "round 2"]).result(path).to_frame()
    assert found[["folder", "x", "v", "y"]].to_numpy().tolist() == [
        ["Round 1 row 2", 1, "a", 0.25],
        ["Round 2 row 4", 2, "b c", 50],
    ]
    assert made(variables, {"y": "> 0.8"}, sheet="Round 2").result(path).best["y"] == 0.5
    for keys, said in (
        ({}, 'sheet = ["Round 1", "Notes"]'),
        ({"sheet": "Runde 2"}, 'Did you mean "Round 2"'),
    ):
        with pytest.raises(ValueError, match=re.escape(said)):
            made(variables, **keys).result(path)


def test_suggestions_as_a_workbook_keep_text_as_text_and_overwrite_no_work(tmp_path):
    options = ["=1+1", "1:2", "007", "-x"]
    (path := tmp_path / "s.toml").write_text(
        f"[variables]\nv = {{ options = {options} }}\n[objectives]\n'=y' = 'max'"
    )
    output = tmp_path / "next.xlsx"
    assert [cli("suggest", path, "-o", output).code for _ in range(2)] == [0, 0]
    book = openpyxl.load_workbook(output)
    cells = [book.active["B1"], *book.active["A"][1:]]
    assert {cell.value for cell in cells} == {"=y", *options}
    assert {(cell.data_type, cell.number_format) for cell in cells} == {("s", "@")}
    assert sorted(Study.load(path).suggest(output)["v"]) == sorted(options)
    book.active["H2"] = "weighed twice"
    book.save(output)
    assert "would overwrite" in cli("suggest", path, "-o", output).err
