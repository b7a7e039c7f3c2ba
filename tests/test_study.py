"""A study from Python, with DataFrames in and out."""

import sys

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import MEI, Study
from tests.helpers import R_BOWLS, Custom, run
from tests.studies.helpers import calls, cli, rows, study

KEYS = {
    "variables": {
        "x": {"low": 0, "high": np.float64(1)},
        "n": {"options": range(1, 4)},
        "on": {"options": (True, False)},
    },
    "objectives": {"mass": "< 0.5", "strength": "> 104"},
    "candidates": None,
}


def measured(table):
    return table.assign(
        mass=table["x"] + 0.01 * table["n"], strength=100 + 10 * table["x"] + 0.1 * table["on"]
    )


def test_a_loop_of_suggestions(tmp_path, capsys):
    found = Study.from_dict(KEYS, tmp_path / "lab.toml")
    first = found.suggest()
    assert len(first) == 4 and first["mass"].isna().all() and first["mass"].dtype == float
    table = measured(first)
    for _ in range(4):
        table = pd.concat([table, measured(found.suggest(table))])
    res = found.result(table)
    assert (
        res.reached and res.best["strength"] >= 104 and set(res.best) == {"x", "n", "on", "mass", "strength"}
    )
    assert repr(res) == repr(res.summary()) == str(res) and "  strength = 104" in repr(res)
    source = int(repr(res).split("(row ")[1].split(")")[0])
    assert table.iloc[source]["x"] == res.best["x"] and "Read 7 results" in capsys.readouterr().err
    assert res.predict(table)["strength predicted"].tolist() == pytest.approx(
        table["strength"].tolist(), abs=0.01
    )
    assert res.importance().loc["x"].min() > 0.9
    assert res.concessions().loc["strength", "expected"] == pytest.approx(105, abs=0.15)
    assert found.result(res.to_frame()).best == res.best
    assert found.report(table) == tmp_path / "lab.html" and "is reached" in (tmp_path / "lab.html").read_text(
        "utf-8"
    )
    assert repr(found) == "Study of x, n, on, for mass < 0.5; strength > 104"


def test_a_frame_is_read_as_its_file_is(tmp_path):
    path = study(tmp_path)
    table = pd.DataFrame(
        {"x": [0.1, 0.5, 0.9, 0.3], "Y": [0.2, 0.9, 0.4, 0.3], "strength": [101, 105, "failed", None]}
    )
    table = table.assign(mass=pd.array([0.1, 0.7, None, None], dtype="Float64")).set_index("x")
    before = table.copy()
    table.to_csv(tmp_path / "t.csv")
    found, printed = (
        Study.load(path).suggest(table, n=2),
        rows(cli("suggest", path, tmp_path / "t.csv", "-n", 2).out),
    )
    assert found["x"].tolist() == [float(row["x"]) for row in printed] and table.equals(before)
    with pytest.raises(ValueError, match=r'DataFrame, row 1, column C \(strength\): "much"'):
        Study.load(path).suggest(table.assign(strength=[1, "much", 3, 4]))


def test_a_frame_as_the_pool():
    pool = pd.DataFrame({"id": list("abcde"), "x": np.linspace(0, 1, 5), "metal": list("ppqqr")})
    found = Study.from_dict({"candidates": pool, "objectives": KEYS["objectives"]}).suggest(n=9)
    assert sorted(found[["id", "x"]].to_numpy().tolist()) == pool[["id", "x"]].to_numpy().tolist()


def test_run_and_result_share_the_commands_folder(tmp_path, capsys):
    path = study(tmp_path)
    keys = {"variables": {name: {"low": 0, "high": 1} for name in "xy"}, "objectives": KEYS["objectives"]}
    found = Study.from_dict(
        keys | {"run": {"command": [sys.executable, tmp_path / "solver.py"], "budget": 3}}, path
    )
    with pytest.raises(ValueError, match="has not been run"):
        found.result()
    assert (
        found.run(verbose=False).to_frame().equals(found.result().to_frame()) and not capsys.readouterr().out
    )
    assert "[4/4]" in cli("run", path).out and len(calls(tmp_path)) == len(found.result().to_frame()) == 4
    found.problem.evaluate(np.array([0.5, 0.5]))
    assert (tmp_path / "s-runs" / "python" / "0001").exists()


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: Study.from_dict("study.toml"), "A study is a dict"),
        (lambda: Study.from_dict(KEYS | {"objective": {}}), 'Did you mean "objectives"'),
        (lambda: Study.from_dict(KEYS).suggest(n=0), "n must be a whole number"),
        (lambda: Study.from_dict(KEYS).suggest([1, 2]), "path of a file or a pandas DataFrame"),
        (lambda: Study.from_dict(KEYS).suggest(pd.DataFrame({"x": [1]})), "no column for"),
        (lambda: Study.from_dict(KEYS).run(), "has no command"),
    ],
)
def test_mistakes(call, said):
    with pytest.raises((TypeError, ValueError), match=said):
        call()


def test_a_pymoo_result_shows_as_its_summary():
    res = run(Custom(), MEI(R_BOWLS), 6)
    assert repr(res) == repr(res.summary()) and repr(res).splitlines()[0].startswith("After 6 evaluations")
