import json
import threading
from pathlib import Path

import numpy as np
import pytest
from pymoo.core.evaluator import Evaluator

from pymoo_mei import MEI, minimize_async, read_journal
from tests.helpers import Custom, answer, run

VALUES = {
    "mass": 0.1 + 0.2,
    "missing": np.nan,
    "case": "run 7 é",
    "field": np.arange(6.0).reshape(2, 3) * [1, np.inf, 1e-300],
    "none": np.empty((0, 3)),
    "labels": np.array(["a", "bc"]),
    "mask": np.array([True, False]),
    "details": {"steps": [1, (2, None)], 3: {"float": 1j}},
    "folder": Path("runs/7"),
}


class Talkative(Custom):
    def _evaluate(self, x, out, *args, **kwargs):
        super()._evaluate(x, out)
        out.update(self.data)


@pytest.mark.filterwarnings("error")
def test_told_outputs_come_back_as_they_were(path):
    algorithm = MEI(journal=path).setup(Custom())
    (design,) = answer(Custom(), algorithm.ask(1))
    design.set_by_dict(**VALUES)
    algorithm.tell(design)
    for stored in (read_journal(path)[0], MEI(journal=path).setup(Custom()).pop[0]):
        assert {name: repr(stored.get(name)) for name in VALUES} == {n: repr(v) for n, v in VALUES.items()}


@pytest.mark.filterwarnings("error")
def test_a_simulators_outputs_survive_a_resume(path):
    problem = Talkative(mass=2.5, case="seven", field=np.eye(2))
    first, again = (run(problem, MEI(journal=path), 4) for _ in "ab")
    assert len(problem.calls) == 4 and again.best.get("mass") == 2.5
    for name in ("mass", "case", "field", "pid"):
        np.testing.assert_array_equal(again.pop.get(name), first.pop.get(name), strict=True)


@pytest.mark.parametrize("name", ["phase", "failed", "x", "feas"])
def test_a_clash_is_reported_once_and_the_value_kept(path, name):
    with pytest.warns(UserWarning, match=f"{name!r}.*kept as 'out_{name}'") as caught:
        res = run(Talkative(**{name: 1.0}), MEI(journal=path), 4)
    assert len(caught) == 1 and res.pop[0].get("phase", "failed") == ("initial", False)
    assert res.pop.get(f"out_{name}").tolist() == read_journal(path).get(f"out_{name}").tolist() == [1.0] * 4


def test_a_clash_in_ask_and_tell_and_an_output_called_error():
    problem = Talkative(phase=90.0, error=0.5)
    algorithm = MEI().setup(problem)
    with pytest.warns(UserWarning, match="'phase'|'error'") as caught:
        algorithm.tell(Evaluator().eval(problem, algorithm.ask(2)))
    assert len(caught) == 2 and algorithm.pop[1].get("phase", "out_phase", "error") == ("initial", 90, 0.5)


@pytest.mark.filterwarnings("error")
def test_a_warning_that_is_raised_loses_no_result(path):
    with pytest.raises(UserWarning, match="'phase'"):
        run(Talkative(phase=1.0), MEI(journal=path), 4)
    assert len(read_journal(path)) == 1


def test_an_output_that_cannot_be_stored_or_sent_costs_no_result(path):
    class Handles(Custom):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out)
            out["handle"] = threading.Lock()
            out["masked"] = {"cells": np.ma.array([1, 2], mask=[0, 1])}

    with pytest.warns(UserWarning, match="cannot store the output '(handle|masked)'"):
        run(Handles(), MEI(journal=path), 2)
    assert len(read_journal(path)) == 2
    assert list(json.loads(path.read_text().splitlines()[-1])["outputs"]) == ["pid"]
    assert minimize_async(Handles(), MEI(), ("n_eval", 2), n_workers=1).success
