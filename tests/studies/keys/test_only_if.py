"""Variables that matter only with some options."""

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import Study
from tests.studies.helpers import HEAD, calls, cli, study

DOSES = [{"low": 1, "high": 9}, {"low": 1, "high": 9, "log": True}, {"low": 1, "high": 9, "step": 1}]


def additives(dose, **others):
    variables = {
        "additive": {"options": ["none", "A", "B"]},
        "dose": {"default": 0, "only_if": {"additive": ["A", "B"]}} | dose,
    }
    return Study.from_dict(
        {"variables": variables | others.pop("more", {}), "objectives": {"y": "min"}, **others}
    )


def measured(table):
    return table[[each for each in table if each[0] != "y"]].assign(
        y=0.1 * table["dose"] + (table["additive"] == "B")
    )


@pytest.mark.parametrize("dose", [*DOSES, {"options": [1, 3, 5, 7, 9]}])
def test_an_absent_additive_has_no_dose_and_is_tried_once(dose):
    found = additives(dose)
    table = measured(found.suggest(None, 4))
    for _ in range(2):
        table = pd.concat([table, measured(found.suggest(table, 3))])
    absent = table["additive"] == "none"
    assert table["dose"][absent].tolist() == [0] and table["dose"][~absent].between(1, 9).all()
    assert found.result(table).best == {"additive": "none", "dose": 0, "y": 0}


def test_rows_that_differ_only_in_an_idle_dose_are_replicates():
    rows = {
        "additive": ["none", "none", "none", "A", "B"],
        "dose": [3, 7, None, 2, 5],
        "y": [1, 1.2, 0.8, 4, 5],
    }
    res = additives(DOSES[0], noise=True).result(pd.DataFrame(rows))
    assert sorted(res.to_frame()["dose"]) == [0, 0, 0, 2, 5] and res.best["additive"] == "none"


def test_a_mixture_a_chain_and_a_tolerance():
    more = {
        "grade": {"options": ["fine", "coarse"], "default": "n/a", "only_if": {"additive": "A"}},
        "sieve": {"low": 1, "high": 2, "default": 0, "only_if": {"grade": "fine"}},
        "base": {"low": 0, "high": 10},
    }
    found = additives(DOSES[0] | {"tolerance": 0.5}, more=more, rules=["base + dose == 10"])
    table = found.suggest(None, 12)
    assert len(table) == 12 and np.allclose(table["base"] + table["dose"], 10)
    assert (table["additive"] == "none").sum() == (table["dose"] == 0).sum() == 1
    assert (table["grade"] == "n/a").equals(table["additive"] != "A")
    assert (table["sieve"] > 0).equals(table["grade"] == "fine") and table["sieve"].any()
    row = found.variables.table(table[table["dose"] == 0][found.names])[0]
    assert not found.scatter.values(found.problem.space, row, found.scatter.draws)[..., 1].any()


def test_a_pool_and_a_solver_get_the_default(tmp_path):
    pool = pd.DataFrame({"additive": ["none", "none", "A", "B"], "dose": [2, 4, 2, 4]})
    assert sorted(additives(DOSES[0], candidates=pool).suggest(None, 4)["dose"]) == [0, 2, 4]
    more = "rib = { options = [false, true] }\n"
    more += "t = { low = 1, high = 2, default = 0, only_if = { rib = true } }\n"
    path = study(tmp_path, HEAD.replace("[objectives]", more + "[objectives]"), budget=6)
    assert (
        cli("run", path).code == cli("report", path).code == 0
        and "only if rib is true" in cli("check", path).out
    )
    assert {(design["rib"], design["t"] > 0) for _, design in calls(tmp_path)} == {
        (False, False),
        (True, True),
    }


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"default": None}, "give it a default"),
        ({"only_if": "A"}, "name the options"),
        ({"only_if": {"additiv": "A"}}, 'Did you mean "additive"'),
        ({"only_if": {"additive": ["C"]}}, "no such value"),
        ({"only_if": {"additive": []}}, "one value or more"),
        ({"only_if": {"dose": 1}}, "must stand above"),
        ({"only_if": {"heat": 1}}, "no options or steps"),
        ({"per_batch": True}, "both only_if and per_batch"),
    ],
)
def test_refusals(keys, said):
    with pytest.raises(ValueError, match=said):
        additives(DOSES[0] | keys, more={"heat": {"low": 0, "high": 1}})


def test_an_idle_dose_below_its_range_is_no_extrapolated_build():
    more = {"heat": {"low": 20, "high": 90, "tolerance": 1}}
    found = additives(DOSES[0] | {"tolerance": 0.1}, more=more, objectives={"y": "< 0.25"})
    rows = [("none", 0, 30), ("none", 0, 50), ("none", 0, 70)]
    rows += [(kind, dose, 90 - 7 * dose) for kind in "AB" for dose in (1, 3, 6, 9)]
    res = found.result(measured(pd.DataFrame(rows, columns=["additive", "dose", "heat"])))
    assert res.reached and res.best["additive"] == "none" and "beyond the bounds" not in res.summary()
    assert res.pass_rate().expected > 0.999 and res.retarget({"y": "< -0.1"}).pass_rate().high < 0.01
