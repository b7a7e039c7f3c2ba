"""pymoo's wrappers of algorithms reach ours through the same hooks as NSGA-II."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.algorithm import MetaAlgorithm
from pymoo.problems import get_problem

from pymoo_mei import MEI, QMEI, minimize_async
from tests.helpers import Custom, run


class Listening(MetaAlgorithm):
    def __init__(self, algorithm):
        super().__init__(algorithm)
        self.heard = []


def listen(name):
    def hook(self, *args, **kwargs):
        self.heard.append(name)
        return getattr(super(Listening, self), name)(*args, **kwargs)

    setattr(Listening, name, hook)


for each in (
    "_initialize_infill",
    "_initialize_advance",
    "_infill",
    "_advance",
    "_post_advance",
    "_set_optimum",
):
    listen(each)


def test_the_hooks_are_called_in_the_order_of_nsga2():
    ours, theirs = (
        run(Custom(), Listening(each), 12).algorithm.heard for each in (QMEI(), NSGA2(pop_size=4))
    )
    assert ours == theirs and len(ours) == 12


def test_epsilon_constraint_handling_leaves_the_designs_alone_and_resumes(path):
    problem = get_problem("bnh")
    for budget in (5, 8):
        res = run(
            problem, AdaptiveEpsilonConstraintHandling(MEI([50, 20], journal=path)), budget, save_history=True
        )
    assert len(res.pop) == 8 and res.reached and res.algorithm.max_cv is not None
    np.testing.assert_array_equal(res.pop.get("X")[:5], run(problem, MEI([50, 20]), 5).pop.get("X"))


def test_a_wrapped_algorithm_runs_in_worker_processes():
    wrapped = AdaptiveEpsilonConstraintHandling(MEI([50, 20]))
    assert len(minimize_async(get_problem("bnh"), wrapped, ("n_eval", 6), n_workers=2, seed=0).pop) == 6
