"""Old results as people have them."""

import numpy as np
import pandas as pd
import pytest
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Real
from scipy.optimize import LinearConstraint

from pymoo_mei import MEI
from tests.helpers import Custom, answer, bowls, mixed, mixed_vars, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = pd.DataFrame({"flow": [0.1, 0.2, 0.3], "note": "old", "temp": [0.9, 0.7, 0.6]})
DESIGNS = [{"temp": 0.9, "flow": 0.1}, {"temp": 0.7, "flow": 0.2}, {"temp": 0.6, "flow": 0.3}]


def plant():
    variables = {"temp": Real(bounds=(0, 1)), "flow": Real(bounds=(0, 1))}
    return Custom(lambda x: bowls([x["temp"], x["flow"]]), vars=variables)


def results(X):
    return Population([Individual(X=x, F=np.array([i, -i], dtype=float)) for i, x in enumerate(X)])


@pytest.mark.parametrize(
    "rows",
    [[row for _, row in TABLE.iterrows()], list(TABLE.itertuples()), list(TABLE.to_records())],
    ids=["Series", "named tuples", "records"],
)
def test_labelled_rows_are_read_by_name(rows):
    assert MEI(sampling=rows).setup(plant()).ask().get("X").tolist() == DESIGNS
    res = run(plant(), MEI(sampling=results(rows)), 1)
    assert res.pop[:3].get("X").tolist() == DESIGNS
    expected = res.predict(DESIGNS).median
    np.testing.assert_array_equal([res.predict(rows).median, res.predict(TABLE).median], [expected] * 2)
    np.testing.assert_allclose(res.predict(rows[1]).median, expected[[1]], atol=1e-6)
    told = MEI().setup(plant())
    told.tell(results(rows))
    assert told.pop.get("X").tolist() == DESIGNS


@pytest.mark.parametrize("sampling", [TABLE.rename(columns={"temp": "T"}).iloc[:, ::2], [TABLE.iloc[0, :2]]])
def test_other_labels_are_refused(sampling):
    with pytest.raises(ValueError, match="'temp', 'flow'"):
        run(plant(), MEI(sampling=sampling), 3)


@pytest.mark.parametrize(
    "problem", [Custom(g=lambda x: x[0] - 0.9), Custom(mixed, vars=mixed_vars())], ids=["array", "mixed"]
)
def test_a_results_frame_is_a_warm_start(problem):
    old = run(problem, MEI(), 6)
    pop = MEI(sampling=old.to_frame().iloc[:, ::-1]).setup(problem).pop
    assert [pop.get(name).tolist() for name in "XFG"] == [old.pop.get(name).tolist() for name in "XFG"]


def test_a_frame_whose_results_cannot_be_found_is_not_evaluated_again():
    with pytest.raises(ValueError, match=r"\['F0', 'F1'\]"):
        run(plant(), MEI(sampling=TABLE.assign(drag=1, lift=2)), 3)


def test_pandas_missing_value_is_a_failure_or_a_gap():
    res = run(Custom(lambda x: [pd.NA, 1] if x[0] > 0.7 else bowls(x)), MEI(), 8)
    assert res.pop.get("failed").tolist() == (res.pop.get("X")[:, 0] > 0.7).tolist() != [False] * 8
    frame = TABLE.assign(F0=[1, None, 3], F1=[3, 2, 1]).convert_dtypes()
    np.testing.assert_array_equal(
        MEI(sampling=frame).setup(plant()).pop.get("F"), [[1, 3], [np.nan, 2], [3, 1]]
    )


@pytest.mark.parametrize("blur", [np.float32, lambda x: np.round(x, 3), lambda x: np.float32(np.round(x, 3))])
def test_lost_digits_do_not_move_a_value_off_its_bound(blur):
    low, high = np.array([0.1, 1 / 3, 9.80665]), np.array([np.pi, 2 / 3, 9.80665])
    exact = np.array([low, high])
    pop = MEI(sampling=results(blur(exact))).setup(Custom(n_var=3, xl=low, xu=high)).pop
    np.testing.assert_array_equal(pop.get("X"), exact)


def test_lost_digits_do_not_hide_an_option_or_break_a_rule():
    variables = {"a": Real(bounds=(0, 1)), "b": Real(bounds=(0, 1)), "c": Choice(options=[0.1, 1 / 3])}
    rows = [[0.33, 0.33, 0.333], np.float32([0.7, 0.2, 0.1])]
    problem, rule = Custom(vars=variables), LinearConstraint([1, 1, 1], 1, 1)
    assert [x["c"] for x in MEI(sampling=results(rows), rules=rule).setup(problem).opt.get("X")] == [
        1 / 3,
        0.1,
    ]
    designs = MEI(sampling=rows, rules=rule).setup(problem).ask().get("X")
    assert [sum(x.values()) for x in designs] == pytest.approx([1, 1], abs=1e-12)


def test_rows_that_are_set_aside_get_one_warning():
    good = {"x": 0.5, "n": 3, "on": True, "kind": "a", "fixed": 0.1}
    flaws = [{}, {"x": pd.NA}, {"kind": "z"}, {"kind": pd.NA}, {"fixed": 0.2}, {"x": 1.01}, {"n": 10}]
    old = results([good | flaw for flaw in flaws])
    text = (
        "6 of 7. Why: 1 lacks a value; 2 hold an unknown option; 1 has another value of a fixed variable; "
        "1 lies outside the bounds or types; 1 breaks rules.*learn from 2"
    )
    algorithm = MEI(sampling=old, rules=LinearConstraint([0, 1, 0, 0, 0], ub=9))
    with pytest.warns(UserWarning, match=text) as caught:
        res = run(Custom(mixed, vars=mixed_vars()), algorithm, 6)
    assert len(caught) == 1 and len(res.to_frame()) == 13
    assert res.to_frame()["feasible"][:7].tolist() == [True] + [False] * 6


def test_a_told_result_outside_the_bounds_gets_that_warning_too():
    algorithm = MEI().setup(Custom())
    with pytest.warns(UserWarning, match="1 of 2. Why: 1 lies outside"):
        algorithm.tell(answer(Custom(), Population.new(X=[[0.5, 0.5], [0.5, 2]])))


def test_many_zeros_do_not_explain_a_broken_mixture():
    old = results([np.pad([0.6, 0.5], (0, 10)), np.pad([0.33] * 3, (0, 9))])
    with pytest.warns(UserWarning, match="1 of 2. Why: 1 breaks rules"):
        algorithm = MEI(sampling=old, rules=LinearConstraint(np.ones(12), 1, 1)).setup(Custom(n_var=12))
    assert algorithm.opt.get("X")[:, 0].tolist() == [0.33]


@pytest.mark.parametrize("temp", [Real(bounds=(295, 295)), Choice(options=[295, 350])])
def test_a_round_number_is_not_taken_for_its_neighbour(temp):
    problem = Custom(vars={"temp": temp, "flow": Real(bounds=(0, 1))})
    with pytest.warns(UserWarning, match="set aside: 1 of 1"):
        algorithm = MEI(sampling=results([{"temp": 300, "flow": 0.5}])).setup(problem)
    assert algorithm.pop[0].X["temp"] == 300


def test_named_tuples_and_partly_matching_labels_are_never_read_by_position():
    swapped = list(pd.DataFrame({"X1": [0.9], "X0": [0.1]}).itertuples(index=False))
    assert MEI(sampling=swapped).setup(Custom()).ask().get("X").tolist() == [[0.1, 0.9]]
    renamed = list(pd.DataFrame({"flow": [0.9], "temp (C)": [0.1]}).itertuples(index=False))
    with pytest.raises(ValueError, match="must hold each of"):
        MEI(candidates=renamed).setup(plant())
    with pytest.raises(ValueError, match="must hold each of"):
        MEI(sampling=pd.DataFrame({"X0": [0.1], "F0": [0.2]})).setup(Custom())


def test_a_replicate_that_equals_an_old_result_does_not_replace_it_on_resuming(path):
    old = run(Custom(), MEI(), 3).pop
    algorithm = MEI(sampling=old, noise="estimate", journal=path).setup(Custom())
    algorithm.tell(Population.new(X=old[:1].get("X"), F=old[:1].get("F")))
    for sampling in (old, algorithm.pop):
        assert len(MEI(sampling=sampling, noise="estimate", journal=path).setup(Custom()).pop) == 4
    assert not any("pymoo-mei" in name for name in algorithm.result().to_frame())
    algorithm = MEI(sampling=old, noise="estimate", journal=path).setup(Custom())
    algorithm.correct(algorithm.pop[3], F=[5, 5])
    assert len(MEI(sampling=algorithm.pop, noise="estimate", journal=path).setup(Custom()).pop) == 4
