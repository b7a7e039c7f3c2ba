"""`related` in a study file: results of a similar problem, which only inform the models."""

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import Study, read_journal
from tests.studies.helpers import COARSE, HEAD, calls, cli, evaluations, rows, study

RELATED = 'related = "old.csv"' + HEAD


def last_year(folder, low=0, high=1, columns=("x", "y", "mass", "strength")):
    """Of a part that was a little lighter and stronger, so that many of its designs meet our goals."""
    x, y = np.random.default_rng(0).uniform(low, high, (2, 20)).round(3)
    mass, strength = 0.9 * (x + 0.2 * y) - 0.02, 100.5 + 10 * x - 3 * (y - 0.5) ** 2
    table = pd.DataFrame({"x": x, "y": y, "mass": mass, "strength": strength})[list(columns)]
    table.to_csv(folder / "old.csv", index=False)
    return table


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (None, "there is no such file"),
        ("x,y,mass,strength\n", "holds no results"),
        ("x,y,mass,strength\n0.1,0.2,failed,\n0.2,0.3,,\n", "2 failed or without a result"),
        ("x,y,colour\n0.1,0.2,red\n", 'no column for "mass"'),
        ("x,mass,strength\n0.1,0.2,100\n", '"y"'),
        ("x,y,mass,strength\n0.1,0.2,5-10,100\n", "row 2"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_before_anything_is_spent(tmp_path, text, said):
    if text is not None:
        (tmp_path / "old.csv").write_text(text)
    for command in ("check", "run", "suggest"):
        done = cli(command, study(tmp_path, RELATED))
        assert done.code == 1 and said in done.err and "old.csv" in done.err
    assert not (tmp_path / "s-runs").exists()


def test_the_key_has_its_place_and_the_table_one_use(tmp_path):
    last_year(tmp_path)
    assert "above the first" in cli("check", study(tmp_path, HEAD + 'related = "old.csv"')).err
    assert "related table" in cli("check", study(tmp_path, 'data = "old.csv"\n' + RELATED)).err
    assert "related table" in cli("suggest", study(tmp_path, RELATED), tmp_path / "old.csv").err
    assert "would overwrite" in cli("suggest", tmp_path / "s.toml", "--output", tmp_path / "old.csv").err


def test_they_lead_the_first_designs_and_are_neither_counted_nor_recommended(tmp_path):
    table, path = last_year(tmp_path), study(tmp_path, RELATED, budget=3)
    assert ((table["mass"] < 0.5) & (table["strength"] > 104)).any()
    assert Study.load(path).run(limit=0).best is None
    done = cli("run", path)
    assert "Read 20 related results" in done.out and "After 3 evaluations, the target is reached" in done.out
    assert len(evaluations(tmp_path)) == len(read_journal(tmp_path / "s-runs" / "journal.jsonl")) == 3
    res = Study.load(path).result()
    assert res.cost == len(calls(tmp_path)) == 3 and res.best["mass"] == res.best["x"] + 0.2 * res.best["y"]
    assert "Known: 3 results, 20 related" in cli("check", path).out


def test_they_may_lack_an_output_and_lie_outside_the_bounds(tmp_path):
    last_year(tmp_path, -0.5, 1.5, ["x", "y", "strength"])
    done = cli("suggest", study(tmp_path, RELATED), "-n", 3)
    assert "has no mass" in done.err and "unit" not in done.err and "set aside" not in done.err
    assert [0 <= float(row[name]) <= 1 for row in rows(done.out) for name in "xy"] == [True] * 6
    last_year(tmp_path, 100, 1000)
    assert "Check that the unit is the same" in cli("check", tmp_path / "s.toml").out


def test_a_dataframe_serves_with_options_that_are_no_longer_on_offer(tmp_path):
    table = last_year(tmp_path).assign(alloy=["steel", "brass"] * 10)
    variables = {name: {"low": 0, "high": 1} for name in "xy"} | {"alloy": {"options": ["steel", "titanium"]}}
    keys = {"variables": variables, "objectives": {"mass": "< 0.5", "strength": "> 104"}}
    first, second = (Study.from_dict(keys | {"related": t}).suggest(n=2) for t in (table, table[::-1]))
    assert first.equals(second) and set(first["alloy"]) <= {"steel", "titanium"}
    assert 0.3 < first["x"][0] < 0.6


@pytest.mark.long
def test_they_may_come_change_and_go_between_runs(tmp_path):
    for budget, (head, high) in enumerate([(HEAD, 1), (RELATED, 1), (RELATED, 2), (HEAD, 2)], 2):
        last_year(tmp_path, high=high)
        done = cli("run", study(tmp_path, head, budget=budget))
        assert done.code == 0 and len(calls(tmp_path)) == len(evaluations(tmp_path)) == budget
        assert ("related" in done.out.replace(str(tmp_path), "")) == (head == RELATED)


@pytest.mark.long
def test_unrelated_results_are_announced_and_ignored(tmp_path):
    table = last_year(tmp_path)
    table["mass"], table["strength"] = np.sin(5 * table["y"]), 104 + 3 * np.cos(6 * table["x"])
    table.to_csv(tmp_path / "old.csv", index=False)
    said = cli("run", study(tmp_path, RELATED, budget=10)).out
    assert said.count("Note: The related results do not agree") == 1 and "the target is reached" in said


@pytest.mark.long
def test_they_work_beside_a_coarse_model(tmp_path):
    last_year(tmp_path)
    path = study(tmp_path, RELATED + COARSE)
    res = Study.load(path).run()
    assert res.reached and 3 < res.cost <= 4 and len(res.to_frame()) == len(calls(tmp_path))
    page = Study.load(path).report().read_text("utf-8")
    assert f"at a cost of {res.cost:g} of 4. " in page and 'alt="mass: full against related"' in page
    assert "The coarse model</h2>" in page and "The related results</h2>" in page


def test_each_table_of_a_list_is_trusted_apart_for_each_output(tmp_path):
    old, rng = last_year(tmp_path), np.random.default_rng(1)
    old.assign(strength=rng.permutation(old["strength"])).to_csv(tmp_path / "a.csv", index=False)
    old.assign(mass=rng.permutation(old["mass"])).to_csv(tmp_path / "b.csv", index=False)
    path = study(tmp_path, 'related = ["a.csv", "b.csv"]' + HEAD, budget=6, n_initial=6)
    res = Study.load(path).run(verbose=False)
    used = {s.name: [each.goal.name for each in s.outputs if each.is_used] for s in res.assessment.sources}
    assert used == {"a.csv": ["mass"], "b.csv": ["strength"]}
    assert res.assessment.planner.fitted().models.link.trusted.all()
    assert "Related results of b.csv: 20" in res.summary() and cli("report", path).code == 0


@pytest.mark.parametrize(
    ("key", "said"),
    [
        ('related = ["old.csv", "new.csv"]', '"new.csv": there is no such file'),
        ('related = ["old.csv", "./old.csv"]', "there twice"),
        ("related = []", "from 1 to 16"),
        ('data = ["old.csv"]', "the name of one file"),
        ('related = "."', "it is a folder"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, key, said):
    last_year(tmp_path)
    assert said in cli("check", study(tmp_path, key + HEAD)).err
