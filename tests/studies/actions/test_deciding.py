"""Other goals, predictions and the whole front, in a study."""

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import Study
from pymoo_mei.studies.keys.goals import split_goal
from tests.studies.helpers import HEAD, cli, rows, study

WARP = '[constraints]\nwarp = "< 0.5"\n'


def table(folder, head=HEAD + WARP):
    x, y = np.random.default_rng(0).random((2, 20)).round(3)
    outputs = {"mass": x + 0.2 * y, "strength": 100 + 10 * x - 3 * (y - 0.5) ** 2, "warp": x - y}
    pd.DataFrame({"x": x, "y": y, **outputs}).to_csv(folder / "t.csv", index=False)
    (folder / "s.toml").write_text(head, encoding="utf-8")
    return folder / "s.toml", folder / "t.csv"


@pytest.mark.parametrize(
    ("changes", "edits"),
    [
        ({"mass": "< 0.9"}, [("< 0.5", "< 0.9")]),
        ({"warp": "< -0.3", "strength": "max"}, [('warp = "< 0.5"', 'warp = "< -0.3"'), ("> 104", "max")]),
        ({"mass": "0.7 +- 0.1"}, [("< 0.5", "0.7 +- 0.1")]),
    ],
)
def test_retarget_agrees_with_editing_the_study(changes, edits, tmp_path):
    path, results = table(tmp_path)
    res, text = Study.load(path).result(results), path.read_text()
    before, other = res.summary(), res.retarget(changes)
    for old, new in edits:
        text = text.replace(old, new, 1)
    path.write_text(text)
    edited = Study.load(path).result(results)
    assert (other.verdict, other.best) == (edited.verdict, edited.best) and other.to_frame().equals(
        edited.to_frame()
    )
    assert res.summary() == before


def test_an_output_without_a_goal_gains_a_constraint_and_a_slip_is_refused(tmp_path):
    path, results = table(tmp_path, HEAD + "[outputs]\nwarp = {}")
    res = Study.load(path).result(results)
    assert res.retarget({"warp": "< -0.2", "mass": "< 0.9"}).best["warp"] < -0.2
    with pytest.raises(ValueError, match='Did you mean "mass"'):
        res.retarget({"mas": "< 1"})


def test_the_front_the_alternatives_and_the_concessions_are_in_the_users_signs(tmp_path):
    path, results = table(tmp_path, HEAD.replace("< 0.5", "< 0.8") + WARP)
    res = Study.load(path).result(results)
    front, others, concessions = res.predicted_front(10), res.alternatives(3), res.concessions()
    true = 100 + 10 * front["x"] - 3 * (front["y"] - 0.5) ** 2
    assert len(front) == 10 and np.allclose(front["strength predicted"], true, atol=0.2)
    assert set(others["status"]) == {"meets the goals"} and others["x"].iloc[0] == res.best["x"]
    low, expected, high = concessions.loc["strength", ["low", "expected", "high"]]
    assert low <= expected <= high and expected == pytest.approx(107.33, abs=0.15)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("mass < 1.4", ("mass", "< 1.4")),
        ("mass<=1.4", ("mass", "<=1.4")),
        ('tip mass (kg) = "> 2"', ("tip mass (kg)", "> 2")),
        ("gap = 3 +- 0.1", ("gap", "3 +- 0.1")),
        ("air gap 3 ± 0.1", ("air gap", "3 ± 0.1")),
        ("cost min", ("cost", "min")),
    ],
)
def test_a_goal_on_the_command_line(text, parts):
    assert split_goal(text) == parts


def test_a_report_for_another_goal_stores_nothing(tmp_path):
    path = study(tmp_path, budget=5)
    cli("run", path)
    journal = (tmp_path / "s-runs" / "journal.jsonl").read_bytes()
    assert cli("report", path, "--goal", "mass < 9", "--goal", "strength > 1").code == 0
    page = (tmp_path / "s.html").read_text(encoding="utf-8")
    assert "the target is reached" in page and "not what the study says" in page
    assert (tmp_path / "s-runs" / "journal.jsonl").read_bytes() == journal
    assert (
        "no output" in cli("report", path, "--goal", "x2 < 9").err
        and cli("report", path, "--goal", "9").code == 1
    )


def test_predict_gives_intervals_and_pass_rates_for_the_users_designs(tmp_path):
    path, results = table(
        tmp_path, HEAD.replace("high = 1 }", "high = 1, tolerance = 0.05 }", 1).replace("< 0.5", "< 0.7")
    )
    (tmp_path / "d.csv").write_text("name;y;x\nmine;0,5;0,5\nedge;0,5;0,4\nfar;0,5;1,5\n")
    done = cli("predict", path, results, "--designs", tmp_path / "d.csv")
    mine, edge, _ = rows(done.out)
    assert float(mine["mass low"]) <= 0.6 <= float(mine["mass high"]) and float(mine["pass rate"]) == 1
    assert (
        float(edge["pass rate"]) == pytest.approx(0.5, abs=0.1)
        and "these rows' designs, so the models may know little there: 4" in done.err
    )
    assert (
        "your data"
        in cli("predict", path, results, "--designs", tmp_path / "d.csv", "-o", tmp_path / "d.csv").err
    )
    (tmp_path / "d.csv").write_text("x\n0.5\n")
    assert "no column" in cli("predict", path, results, "--designs", tmp_path / "d.csv").err


def test_a_study_seeks_the_whole_front_if_it_asks_to_and_says_which_part(tmp_path):
    spans, head = {}, HEAD.replace("< 0.5", "min").replace("> 104", "max")
    for search, said in (("goal", "seeks the middle of the front"), ("front", "seeks the whole front")):
        (folder := tmp_path / search).mkdir()
        res = Study.load(study(folder, f'search = "{search}"' + head, budget=14)).run(verbose=False)
        spans[search] = np.ptp(np.quantile(res.to_frame()["x"][4:], [0.2, 0.8]))
        assert said in res.summary()
    assert spans["front"] > 2 * spans["goal"]


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ('search = "all"' + HEAD, '"front" for the whole front'),
        ("title = 3" + HEAD, "title"),
        (HEAD.replace("high = 1 }", "high = 1, unit = 1 }", 1), "variables.x.unit"),
        (HEAD + 'search = "front"', "move this line to the top"),
    ],
)
def test_mistakes_in_the_labels_are_refused(head, message, tmp_path):
    assert message in cli("check", study(tmp_path, head)).err


def test_the_new_keys_are_still_names_for_constants_and_another_unit_gets_a_note(tmp_path):
    head = (
        HEAD.replace("high = 1 }", 'high = 1, unit = "mm" }', 1)
        + '[constants]\ntitle = "a.inp"\nsearch = true\npass_rate = 0.5'
    )
    path, results = table(tmp_path, head)
    results.write_text(results.read_text().replace("x,", "x (cm),", 1))
    assert "though the study has x in mm" in cli("check", path, results).out
