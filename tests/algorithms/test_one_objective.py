"""One objective, in every algorithm and picture."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from pymoo_mei import EHI, MEI, QMEI, compare, minimize_async, plotting
from tests.helpers import run


class Bowl(Problem):
    """The least is 1; or 1.04 with the constraint."""

    def __init__(self, n_constr=0):
        super().__init__(n_var=2, n_obj=1, n_ieq_constr=n_constr, xl=0.0, xu=1.0)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = 1 + ((x - [0.2, 0.7]) ** 2).sum(axis=1)
        if self.n_ieq_constr:
            out["G"] = 0.4 - x[:, 0]

    def _calc_pareto_front(self):
        return np.ones((1, 1))


@pytest.mark.parametrize(("n_constr", "least"), [(0, 1), (1, 1.04)])
@pytest.mark.parametrize(
    "algorithm",
    [MEI(), MEI(1.05), MEI([0.5]), QMEI(1.05, batch_size=3), EHI(), MEI(strategy="paper"), MEI(noise=1e-4)],
)
@pytest.mark.long(but=5)
def test_the_minimum_is_found(algorithm, n_constr, least):
    res = run(Bowl(n_constr), algorithm, 21)
    assert res.best.F[0] == pytest.approx(least, abs=2e-3)
    assert res.X.shape == (2,) and res.F.shape == (1,)  # as pymoo's own algorithms give them
    assert (
        res.verdict
        == {None: None, 1.05: "reached", 0.5: "out of reach"}[algorithm.ref_point and algorithm.ref_point[0]]
    )
    assert "Best design: X0 = 0." in repr(res) and "other goals" not in repr(res)
    assert res.to_frame().on_front.sum() == 1 and res.concessions()[0].value == pytest.approx(least, abs=2e-3)


def test_a_run_converges_by_itself_and_runs_asynchronously():
    res = minimize(Bowl(), MEI(), seed=1)
    assert res.converged and len(res.pop) < 48 and res.F[0] < 1.001
    with ThreadPoolExecutor(2) as executor:
        assert minimize_async(Bowl(), MEI(1.01), ("n_eval", 16), n_workers=2, executor=executor).reached


def test_pictures_and_comparisons():
    res = run(Bowl(), MEI(1.01), 10)
    ax = plotting.objective_space(res, Figure().subplots())
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(lines["best so far"], np.minimum.accumulate(res.pop.get("F")[:, 0]))
    assert lines["recommended"] == res.F
    for draw in (plotting.convergence, plotting.leave_one_out):
        draw(res, Figure().subplots()).figure.draw_without_rendering()
    algorithms = {"mEI": MEI(1.01), "GA": GA(pop_size=5)}
    both = compare(
        Bowl(), algorithms, ("n_eval", 10), ref_point=1.01, n_runs=1, seed=1, n_jobs=1, progress=False
    )
    best = both.runs["mEI"][0].pop.get("F").min()
    assert both.values("mEI", "gap") == pytest.approx(best - 1)
    assert both.values("mEI", "hypervolume") == pytest.approx((1.01 - best) / 0.01)
