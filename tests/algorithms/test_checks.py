import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Real
from pymoo.optimize import minimize

from pymoo_mei import EHI, MEI, QMEI, LineUncertaintyTermination
from pymoo_mei.definition import limits
from tests.helpers import Custom, n_distinct, run


@pytest.mark.parametrize(
    ("problem_options", "options", "message"),
    [
        ({}, {"ref_point": [1, 2, 3]}, "ref_point.*2 objectives"),
        ({}, {"ref_point": [1, np.nan]}, "ref_point"),
        ({}, {"ref_point": "low"}, "ref_point"),
        ({}, {"ref_point": 1}, "ref_point"),
        ({"n_obj": 0}, {}, "objective"),
        ({"n_obj": 13}, {}, "RNSGA3"),
        ({"n_var": 251}, {}, "NSGA2"),
        ({"n_ieq_constr": 101}, {}, "NSGA2"),
        ({"n_ieq_constr": 60, "n_eq_constr": 41}, {}, "limit of 100"),
        ({"xl": None}, {}, "xl=None"),
        ({"xu": np.inf}, {}, "finite"),
        ({"xu": np.ones(3)}, {}, "n_var=2"),
        ({"xl": 2}, {}, "lower bound first"),
        ({"xl": 1}, {}, "fixed"),
        ({"xl": 0.2, "xu": 0.8, "vtype": int}, {}, "No value"),
        ({"vars": {"a": Real()}}, {}, "'a'.*finite"),
        ({"vars": {"a": Choice(options=[])}}, {}, "no options"),
        ({}, {"strategy": "fast"}, "'adaptive', 'paper'"),
        ({}, {"criterion": "ei"}, "criterion"),
        ({}, {"on_error": "ignore"}, "on_error"),
        ({}, {"timeout": 0}, "timeout"),
        ({}, {"timeout": "1h"}, "timeout"),
        ({}, {"timeout": np.nan}, "timeout"),
        ({}, {"retries": -1}, "retries"),
        ({}, {"retries": True}, "retries"),
        ({}, {"batch_size": 0}, "batch_size"),
        ({}, {"batch_size": 257}, "NSGA2"),
        ({}, {"n_initial": 2.5}, "n_initial"),
        ({}, {"noise": -1}, "noise"),
        ({}, {"noise": True}, "noise"),
        ({}, {"noise": [1, 1, 1]}, "noise"),
        ({}, {"sampling": np.ones((3, 3))}, "sampling"),
        ({}, {"sampling": [[0.5, 1.5]]}, "bounds"),
        ({}, {"sampling": Population.new(X=np.ones((1, 2)), F=np.ones((1, 3)))}, "F must hold 2"),
    ],
)
def test_bad_values_cost_nothing(problem_options, options, message, tmp_path):
    problem = Custom(**problem_options)
    with pytest.raises(ValueError, match=message):
        run(problem, QMEI(journal=tmp_path / "run.jsonl", **options), 10)
    assert not problem.calls and not (tmp_path / "run.jsonl").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MEI(refpoint=[1, 1]), "Did you mean 'ref_point'"),
        (lambda: QMEI(batchsize=2), "batch_size"),
        (lambda: MEI(batch_size=2), "QMEI"),
        (lambda: EHI(strategy="paper"), "strategy"),
        (lambda: minimize(Custom(), MEI(), sead=1), "Did you mean 'seed'"),
        (lambda: minimize(Custom(), MEI(), 40), "n_eval"),
        (lambda: minimize(Custom, MEI()), "instance"),
        (lambda: minimize(Custom(), NSGA2(4), LineUncertaintyTermination()), "MEI"),
        (lambda: MEI(surrogate="gp"), "GaussianProcessRegressor"),
        (lambda: MEI(repair=abs), "Repair"),
        (lambda: MEI(journal=True), "path"),
        (lambda: MEI(sampling="lhs"), "sampling"),
    ],
)
def test_bad_types_and_keywords(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(
    ("termination", "message"),
    [(("n_eval", 25000), "NSGA2"), (("n_gen", 1000), "NSGA2"), (("n_eval", 0), "at least 1")],
)
def test_bad_budgets(termination, message):
    problem = Custom()
    with pytest.raises(ValueError, match=message):
        minimize(problem, QMEI(), termination)
    assert not problem.calls


def test_an_open_ended_run_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EVALUATIONS", 12)
    res = minimize(Custom(), MEI(), ("time", "01:00:00"))
    assert len(res.pop) == 12 and "limit" in res.message


@pytest.mark.long
def test_2000_evaluations_of_50_variables_run():
    def f(x):
        return [np.sum((x - 0.3) ** 2), np.sum((x - 0.7) ** 2)]

    res = run(Custom(f, n_var=50), MEI(n_initial=1998), 2000)
    F = res.pop.get("F").sum(axis=1)
    assert n_distinct(res.pop) == 2000 and F[-2:].min() < F[:-2].min()


@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_an_undeclared_constraint_stops_the_run_at_once(on_error):
    problem = Custom(g=lambda x: [x[0]], n_ieq_constr=0)
    with pytest.raises(ValueError, match="n_ieq_constr=0"):
        run(problem, MEI(on_error=on_error), 10)
    assert len(problem.calls) == 1
