"""Only what the laboratory can do is suggested."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import Study

PARTS = list("abcde")
OPTIONS = {"solvent": ["water", "THF", "DMF"], "base": ["NaH", "LiHMDS", "KOH"], "heat": [20, 50, 80]}
FORBID = [{"solvent": "water", "base": ["NaH", "LiHMDS"]}, {"solvent": "THF", "heat": 80}]


def rounds(study, measure, count, size):
    table = None
    for _ in range(count):
        batch = study.suggest(table, size)[study.names]
        batch = batch.assign(y=measure(batch))
        table = pd.concat([table, batch], ignore_index=True)
        yield batch


def keys(variables, **others):
    return {"variables": variables, "objectives": {"y": "min"}} | others


@pytest.mark.parametrize("oven", [{"low": 20, "high": 90}, {"low": 20, "high": 90, "step": 5}])
def test_a_batch_shares_a_setting_that_the_search_chooses(oven):
    variables = {"x": {"low": 0, "high": 100}, "oven": oven | {"per_batch": True}}
    study = Study.from_dict(keys(variables, rules=["x + oven <= 130"]))
    batches = list(rounds(study, lambda t: (t["oven"] - 75) ** 2 + (t["x"] - 30) ** 2, 5, 3))
    assert all(each["oven"].nunique() == 1 and each["x"].nunique() == 3 for each in batches)
    table = pd.concat(batches)
    assert (table["x"] + table["oven"] <= 130 + 1e-6).all() and table["y"].min() < 60


@pytest.mark.parametrize("is_pool", [False, True])
def test_forbidden_combinations_are_never_suggested_and_all_others_are(is_pool):
    everything = pd.DataFrame(itertools.product(*OPTIONS.values()), columns=list(OPTIONS))
    variables = {name: {"options": options, "per_batch": name == "heat"} for name, options in OPTIONS.items()}
    study = Study.from_dict(keys(variables, forbid=FORBID, candidates=everything if is_pool else None))
    batches = list(rounds(study, lambda t: t["heat"] + t["base"].str.len(), 3, 9))
    allowed = everything.query(
        "not (solvent == 'water' and base != 'KOH') and not (solvent == 'THF' and heat == 80)"
    )
    assert sorted(pd.concat(batches)[list(OPTIONS)].to_numpy().tolist()) == sorted(
        allowed.to_numpy().tolist()
    )
    assert all(each["heat"].nunique() == 1 for each in batches)


@pytest.mark.parametrize("part", [{}, {"step": 0.05}])
@pytest.mark.parametrize("rules", [[], ["a + b + c + d + e == 1"]])
@pytest.mark.long(but=2)
def test_at_most_two_ingredients(part, rules):
    variables = {name: {"low": 0, "high": 1} | part for name in PARTS}
    study = Study.from_dict(keys(variables, rules=rules, at_most=[{"count": 2, "of": PARTS}]))
    table = pd.concat(rounds(study, lambda t: ((t[PARTS] - [0.1, 0.55, 0, 0.35, 0]) ** 2).sum(axis=1), 5, 4))
    assert len(table) == 20 and ((table[PARTS] != 0).sum(axis=1) <= 2).all() and table["y"].min() < 0.04
    assert not rules or table[PARTS].sum(axis=1).to_numpy() == pytest.approx(np.ones(20), abs=1e-9)


def test_a_setting_that_leaves_no_room_for_the_batch_is_passed_over():
    variables = {
        "x": {"low": 0, "high": 9, "step": 1},
        "oven": {"low": 2, "high": 9, "step": 1, "per_batch": True},
    }
    study = Study.from_dict(keys(variables, rules=["x + oven <= 9"]))
    table = pd.DataFrame({"x": [0, 5, 2, 1], "oven": [2, 3, 5, 6], "y": [-2, -3, -5, -6]})
    batch = study.suggest(table, 4)
    assert len(batch) == 4 and batch["oven"].nunique() == 1


def test_all_at_once_with_a_shared_ingredient():
    variables = {name: {"low": 0, "high": 1, "per_batch": name == "a"} for name in PARTS}
    variables |= {name: {"options": options} for name, options in OPTIONS.items()}
    rules = {
        "rules": ["a + b + c + d + e == 1"],
        "at_most": [{"count": 2, "of": PARTS[1:]}],
        "forbid": FORBID,
    }
    study = Study.from_dict(keys(variables, **rules))
    for batch in rounds(study, lambda t: (t["a"] - 0.3) ** 2 - t["b"] * t["c"] + t["heat"] / 500, 3, 4):
        assert (
            len(batch) == 4 and batch["a"].nunique() == 1 and ((batch[PARTS[1:]] != 0).sum(axis=1) <= 2).all()
        )
        assert batch[PARTS].sum(axis=1).to_numpy() == pytest.approx(np.ones(4), abs=1e-9)
        assert batch.query("solvent == 'water' and base != 'KOH' or solvent == 'THF' and heat == 80").empty


def test_a_result_with_too_many_ingredients_teaches_but_is_not_recommended():
    study = Study.from_dict(
        keys({name: {"low": 0, "high": 1} for name in "abc"}, at_most=[{"count": 1, "of": list("abc")}])
    )
    found = study.result(pd.DataFrame({"a": [0.5, 0.5], "b": [0, 0.001], "c": [0, 0], "y": [2, 1]}))
    assert found.best["y"] == 2 and found.assessment.data.modelled.all()


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"forbid": [{"solvnt": "water"}]}, 'Did you mean "solvent"'),
        ({"forbid": [{"solvent": "watr"}]}, 'Did you mean "water"'),
        ({"forbid": [{"heat": "hot"}]}, "no such value"),
        ({"forbid": [{"x": 0.5}]}, "no options or steps"),
        ({"forbid": [{"solvent": OPTIONS["solvent"]}]}, "No design was found"),
        ({"forbid": ["water"]}, "give a list such as"),
        ({"at_most": [{"count": 1, "of": ["x", "heat"]}]}, "heat can never be zero"),
        ({"at_most": [{"count": 1, "of": ["x", "base"]}]}, "base can never be zero"),
        ({"at_most": [{"of": ["x"]}]}, "give both keys"),
        ({"sheet": 2}, "a name in quotes"),
        ({"variables": {"x": {"low": 0, "high": 1, "per_batch": True}}}, "Free one"),
    ],
)
def test_mistakes(given, said):
    variables = {"x": {"low": 0, "high": 1}} | {
        name: {"options": options} for name, options in OPTIONS.items()
    }
    with pytest.raises(ValueError, match=re.escape(said)):
        Study.from_dict(keys(variables) | given)


def test_a_pile_round_the_best_design_leads_to_a_look_elsewhere():
    study = Study.from_dict(
        {"variables": {name: {"low": 0, "high": 1} for name in "uv"}, "objectives": {"y": "< -1"}}
    )
    X, far = (
        np.vstack(
            [
                np.random.default_rng(0).normal(0.3, 0.03, (14, 2)),
                [[0.9, 0.1], [0.1, 0.9], [0.8, 0.8], [0.6, 0.5]],
            ]
        ),
        [],
    )
    table = pd.DataFrame(X, columns=list("uv")).assign(y=((X - 0.3) ** 2).sum(axis=1))
    for n in range(3):
        far.append(np.abs(study.suggest(table[n:], 1).loc[0, ["u", "v"]] - 0.3).max() > 0.2)
    assert any(far)
