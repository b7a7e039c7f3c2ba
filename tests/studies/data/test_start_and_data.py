import pandas as pd
import pytest

from pymoo_mei import Study
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings.summary import gain
from tests.studies.helpers import HEAD, calls, cli, evaluations, rows, study

START = "start = [{ x = 0.9, y = 1 }, { x = 0.1, y = 0.5 }]\n"
DATA = "x,y,mass,strength\n0.2,0.2,0.24,101.73\n0.8,0.1,0.82,107.52\n2,1,2.2,119.25\n"


def test_the_start_comes_first_and_is_the_baseline(tmp_path):
    path = study(tmp_path, START + HEAD, budget=8)
    done = cli("run", path)
    assert [design for _, design in calls(tmp_path)[:2]] == [{"x": 0.9, "y": 1}, {"x": 0.1, "y": 0.5}]
    res = Study.load(path).result()
    change = f"{100 * (1 - res.best['mass'] / 1.1):.3g}% lower (better)"
    assert res.baseline["mass"] == 1.1 and f"mass was 1.1, and is {change}" in done.out
    assert change in Study.load(path).report().read_text("utf-8")
    assert [e.design.phase for e in res.assessment.planner.ledger.evaluations].count("initial") == 4
    narrower = study(tmp_path, START + HEAD.replace("high = 1", "high = 0.8", 1), budget=8)
    assert "Against the baseline (0001)" in cli("run", narrower).out and len(calls(tmp_path)) == 8


def test_suggest_gives_the_start_until_the_table_has_it(tmp_path):
    found = Study.load(study(tmp_path, START + HEAD))
    table = found.suggest()
    assert table[["x", "y"]].to_numpy().tolist()[:2] == [[0.9, 1], [0.1, 0.5]] and len(table) == 4
    assert found.suggest(table[:1], 1)["x"].tolist() == [0.1]


@pytest.mark.parametrize(
    ("start", "said"),
    [
        ("[{ x = 0.5 }]", "it lacks y"),
        ("[{ x = 0.5, yy = 0 }]", 'Did you mean "y"'),
        ("[{ x = '0.5', y = 0 }]", "without quotes"),
        ("[{ x = 1.5, y = 0 }]", "x may not be 1.5. It takes 0 to 1"),
        ("[{ x = 1, y = 1 }]\nrules = ['x + y <= 1']", "it breaks rules[0]"),
        ("[0.5, 0.5]", "a list of designs"),
    ],
)
def test_a_start_that_cannot_be_evaluated_is_refused(tmp_path, start, said):
    assert said in cli("run", study(tmp_path, f"start = {start}{HEAD}")).err and not calls(tmp_path)


@pytest.mark.parametrize(
    ("goal", "before", "after", "said"),
    [
        (Goal("a", "max"), 2.0, 3.0, "50% higher (better)"),
        (Goal("a", "max"), -2.0, -3.0, "50% lower (worse)"),
        (Goal("a", "min"), 1.0, -2.0, "3 lower (better)"),
        (Goal("a", "band", centre=5.0), 4.0, 8.0, "100% higher (worse)"),
    ],
)
def test_gains(goal, before, after, said):
    assert gain(goal, before, after) == said


def test_data_cost_no_budget_count_once_and_are_never_altered(tmp_path):
    (tmp_path / "old.csv").write_text(DATA)
    path = study(tmp_path, "data = 'old.csv'\nstart = [{ x = 2, y = 1 }]" + HEAD, budget=2)
    done = cli("run", path)
    assert "[2/2] 0002" in done.out and "Against the baseline (old.csv row 4)" in done.out
    assert [row["folder"] for row in evaluations(tmp_path)] == [
        *(f"old.csv row {i}" for i in (2, 3, 4)),
        "0001",
        "0002",
    ]
    assert len(Study.load(path).result(tmp_path / "s-runs" / "evaluations.csv").to_frame()) == 5
    assert rows(cli("suggest", path).out)[0]["mass predicted"]
    assert "would overwrite" in cli("report", path, "-o", tmp_path / "old.csv").err
    assert (tmp_path / "old.csv").read_text() == DATA
    assert "rewrites this file" in cli("run", study(tmp_path, "data = 's-runs/evaluations.csv'" + HEAD)).err


def test_data_from_python_and_an_initial_design_of_a_given_size():
    keys = {"variables": {"x": {"low": 0, "high": 1}}, "objectives": {"a": "< 1"}}
    assert Study.from_dict(keys | {"data": pd.DataFrame({"x": [0.5], "a": [0.5]})}).result().reached
    assert len(Study.from_dict(keys | {"run": {"n_initial": 9}}).suggest()) == 9
