"""A result is what was run: each row keeps its constants and its fidelity, and counts once."""

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import Study

X = {"low": 0, "high": 10}
GRID = {"a": {"low": 1, "high": 4, "step": 1}, "b": {"low": 1, "high": 3, "step": 1}}


def made(**keys):
    return Study.from_dict({"variables": {"x": X}, "objectives": {"y": "< 1"}, **keys})


@pytest.mark.parametrize(("today", "other"), [(4, 8), ("steel", "brass"), (True, False)])
@pytest.mark.parametrize("as_data", [False, True])
def test_a_row_with_another_constant_teaches_but_is_not_recommended(today, other, as_data):
    table = pd.DataFrame({"x": [3, 6, 9, 1], "n": [other, other, today, None], "y": [0, 0.5, 4, 5]})
    study = made(constants={"n": today}, data=table if as_data else None)
    res = study.result(None if as_data else table)
    assert (res.verdict, res.best) == ("undecided", {"x": 9, "n": today, "y": 4})
    assert (res.to_frame()["n"] == today).tolist() == [False, False, True, True]
    assert res.assessment.data.modelled.all()
    assert study.suggest(table, 2)["n"].tolist() == [today] * 2


def test_a_column_that_only_repeats_a_constant_changes_nothing():
    table = pd.DataFrame({"x": [3, 6], "y": [0, 4]})
    study = made(constants={"n": 4.5, "cost": 3})
    assert study.suggest(table.assign(n=["4,5", "-"], cost=[7, 8])).equals(study.suggest(table))


@pytest.mark.parametrize(
    "words", [("low", "High"), ("LF", "HF"), (0, 1), ("coarse", "fine"), ("lo-fi", None)]
)
def test_rows_of_low_fidelity_are_coarse(words, capsys):
    res = made().result(pd.DataFrame({"x": [3, 6], "y": [0, 4], "Fidelity": words}))
    assert (res.best["y"], res.coarse["x"].tolist(), res.cost) == (4, [3], 1.1)
    assert "counts as 0.1 of a full evaluation" in capsys.readouterr().err


def test_other_fidelities_are_refused_or_named(capsys):
    table = pd.DataFrame({"x": [3, 6], "y": [0, 4]})
    with pytest.raises(ValueError, match='row 1: its fidelity is "medium"'):
        made().result(table.assign(fidelity=["low", "medium"]))
    assert made().result(table.assign(fidelity=[0.5, 1])).reached
    assert "The column fidelity of DataFrame holds 0.5, 1, and is not read" in capsys.readouterr().err


def test_the_rows_of_one_design_are_joined_within_a_table_and_across_tables(capsys):
    keys = {"formulas": {"ratio": "y / z"}, "objectives": {"y": "< 1", "ratio": "< 0.2"}}
    first, second = (
        pd.DataFrame({"x": [3, 6], "y": [0.5, 4], "z": None}),
        pd.DataFrame({"x": [6, 3], "y": None, "z": [1, 5]}),
    )
    whole = pd.concat([first, second])
    for res in (made(**keys).result(whole), made(**keys, data=first).result(second)):
        assert (
            res.reached and res.best == {"x": 3, "y": 0.5, "ratio": 0.1, "z": 5} and len(res.to_frame()) == 2
        )
    assert "Read 2 results, 2 joined to another: 4 rows" in capsys.readouterr().err
    assert made(**keys).result(whole).to_frame()["folder"].tolist() == ["row 0 + row 3", "row 1 + row 2"]


def test_an_output_that_two_parts_both_have_is_a_replicate_only_if_they_differ():
    study = made(objectives={"y": "< 1", "z": "min", "w": "min"})
    for second, mean, count in ((1.0, 1.0, 1), (3.0, 2.0, 2)):
        res = study.result(pd.DataFrame({"x": 3, "y": [0.5, None], "z": [1.0, second], "w": [None, 7]}))
        assert (res.best["z"], len(res.to_frame())) == (mean, count)


def test_a_row_of_the_data_counts_once_though_it_is_rounded_failed_or_completed():
    data = pd.DataFrame({"x": [10 / 3, 6, 7], "y": [1 / 3, "failed", 2], "z": [1, "failed", None]})
    table = pd.DataFrame({"x": [3.333333333, 6, 7], "y": [0.333333333, "failed", 2], "z": [1, "failed", 5]})
    res = made(objectives={"y": "< 1", "z": "min"}, data=data).result(table)
    assert res.to_frame()["z"].tolist() == [1, "failed", 5] and res.cost == 0


def test_pending_designs_are_not_suggested_again_however_full_the_table_is():
    study = made(variables=GRID)
    off_grid = pd.DataFrame({"a": np.linspace(1.3, 3.7, 10), "b": 1.5, "y": np.linspace(2, 3, 10)})
    table = off_grid
    for _ in range(4):
        table = pd.concat([table, study.suggest(table, 4)], ignore_index=True)
    assert len(table) == 10 + 12 and not table.duplicated(["a", "b"]).any()


def test_a_row_a_little_off_its_step_stands_for_that_design():
    table = pd.DataFrame({"a": [1.02, 2.02], "b": 1, "y": [0.5, None]})
    new = made(variables=GRID).suggest(table, 12)
    assert len(new) == 10 and not ((new["a"] <= 2) & (new["b"] == 1)).any()


def test_a_scarce_constraint_gets_a_remedy_for_a_study_file():
    keys = {"variables": {"x": X, "t": X}, "formulas": {"area": "x * t"}, "constraints": {"area": "> 98"}}
    assert "narrow the bounds. If the limit is linear, make it one of the rules." in made(**keys).check()


def test_only_a_constants_own_column_is_read_and_a_word_in_it_is_refused():
    table, study = pd.DataFrame({"x": [3, 6], "y": [0, 4]}), made(constants={"E": 25, "viscous": True})
    assert (
        study.result(table.assign(e=[1, 2], viscous=1)).reached
        and study.result(table.assign(E="25 C")).reached
    )
    with pytest.raises(ValueError, match=r"row 0, column C .* differs from the study's constant"):
        study.result(table.assign(E=["thirty", 25]))
    res = study.result(table.assign(E=[30, 25]))
    assert res.predict({"x": 2}).equals(res.predict({"x": 2, "E": 25}))


def test_a_row_that_completes_the_data_keeps_its_stated_error():
    study = made(objectives={"y": "< 1", "z": "min"}, data=pd.DataFrame({"x": [3], "y": None, "z": [2]}))
    assert study.result(pd.DataFrame({"x": [3], "y": ["0.99 ± 0.5"], "z": [2]})).assessment.is_in_doubt
