"""Results for designs that a lab has rounded."""

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Integer, Real

from pymoo_mei import MEI, QMEI
from tests.helpers import R_BOWLS, Custom, answer, n_distinct

ROUNDINGS = {
    "2 decimals": lambda X: X.round(2),
    "1 decimal": lambda X: X.round(1),
    "cut off": lambda X: np.floor(X * 100) / 100,
    "to 0.05": lambda X: (X * 20).round() / 20,
    "float32": lambda X: X.round(1).astype(np.float32),
    "as measured": lambda X: (X + 0.003 * np.sin(1e3 * X)).clip(0, 1),
}


@pytest.mark.parametrize("rounded", ROUNDINGS.values(), ids=ROUNDINGS)
@pytest.mark.filterwarnings("error")
def test_a_rounding_lab_gets_through_its_budget_over_several_days(rounded, path):
    asked = []
    for _ in range(6):
        algorithm = QMEI(R_BOWLS, journal=path).setup(Custom(), termination=("n_eval", 24), seed=1)
        asked.extend(designs := algorithm.ask())
        algorithm.tell(answer(Custom(), Population.new(X=rounded(designs.get("X"))[::-1])))
        assert len(algorithm.pending) == 0
    assert not algorithm.has_next() and "given" not in algorithm.pop.get("phase")
    assert len(algorithm.pop) == 24 and n_distinct(Population(asked[:12])) == 12


def waiting_for(*designs):
    variables = {
        "t": Real(bounds=(20, 120)),
        "rpm": Integer(bounds=(0, 2000)),
        "gas": Choice(options=["N", "Ar"]),
    }
    start = [dict(zip(variables, design, strict=True)) for design in designs]
    algorithm = MEI(sampling=start).setup(Custom(vars=variables))
    algorithm.ask()
    return algorithm


def result(t, rpm, gas):
    return Population.new(X=[{"t": t, "rpm": rpm, "gas": gas}], F=[[1, 1]])


@pytest.mark.parametrize("told", [(65, 1250, "N"), (63.4, 1237, "N"), (60, 1200, "N")])
def test_what_plainly_belongs(told):
    algorithm = waiting_for((63.27, 1237, "N"), (90, 1237, "N"))
    algorithm.tell(result(*told))
    assert [x["t"] for x in algorithm.pending.get("X")] == [90] and algorithm.pop[0].X["t"] == told[0]


@pytest.mark.parametrize("told", [(63.27, 1237, "Ar"), (66.13, 1237, "N"), (70, 1237, "N"), (63, 1000, "N")])
def test_what_does_not_is_pointed_out(told):
    algorithm = waiting_for((63.27, 1237, "N"))
    with pytest.warns(UserWarning, match=r"Still pending \(1\).*63\.27"):
        algorithm.tell(result(*told))
    assert len(algorithm.pending) == 1 and algorithm.pop[0].get("phase") == "given"


def test_an_exact_match_is_not_given_to_a_rounded_one():
    algorithm = waiting_for((64.4, 1000, "N"), (69.5, 1000, "N"))
    with pytest.warns(UserWarning, match=r"Still pending \(1\).*69\.5"):
        algorithm.tell(Population.merge(result(63.9, 1000, "N"), result(64.4, 1000, "N")))
    assert algorithm.pop.get("phase").tolist() == ["given", "initial"]


def test_a_copy_and_then_the_original_count_once():
    algorithm = MEI().setup(Custom())
    asked = answer(Custom(), algorithm.ask(1))
    algorithm.tell(asked[0].copy())
    algorithm.tell(asked[0])
    assert len(algorithm.pop) == 1
