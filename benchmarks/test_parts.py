"""pytest-benchmark suites: the fit, each criterion with its gradient, the survey and a whole step.

Peak memory is in each result's extra_info. ``-k smallest`` picks the sizes that CI runs, untimed.
"""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.workloads import midway, peak_megabytes, step
from pymoo_mei.search import acquisition
from pymoo_mei.search.iteration import SearchState, assess, fit
from pymoo_mei.targeting.adaptive import ESTIMATION, PROCESS

SMALLEST = {"n": 20, "d": 2, "m": 2}
AXES = {"n": (50, 200, 500, 2000), "d": (2, 22, 50), "m": (3, 4, 6, 10), "q": (2, 4, 32, 128)}


def along(*axes):
    """The smallest case, then one size at a time away from n = 100, d = 8, m = 2, q = 1."""
    cases = [pytest.param({a: size}, id=f"{a}={size}") for a in axes for size in AXES[a]]
    return pytest.mark.parametrize("sizes", [pytest.param(SMALLEST, id="smallest"), *cases])


@pytest.fixture
def measure(benchmark):
    def measured(function, make=tuple):
        with threadpool_limits(1):
            arguments = make()
            benchmark.extra_info["peak_MB"] = peak_megabytes(lambda: function(*arguments))
            return benchmark.pedantic(function, setup=lambda: (make(), {}), rounds=5)

    return measured


@along("n", "d", "m")
def test_fit(measure, sizes):
    planner = midway(**sizes).campaign.planner
    data, rng = planner.observations(), np.random.default_rng(0)
    assert measure(lambda: fit(data, planner.space, PROCESS, None, SearchState(), rng)).trouble is None


@along("n", "d", "m")
def test_front_simulation(measure, sizes):
    planner = midway(**sizes, phase="converge").campaign.planner
    known = planner.observations(), planner.fitted(), planner.space, planner.ref_point
    survey = measure(lambda: assess(*known, ESTIMATION, np.random.default_rng(0)))
    assert (survey.ideal < survey.nadir).all()


@along("n", "d", "m")
@pytest.mark.parametrize("name", ["mei", "ehi"])
def test_criterion_with_gradient(measure, sizes, name):
    planner = midway(**sizes).campaign.planner
    models, X = planner.fitted().models, planner.space.inputs(planner.survey().candidates.rows[:6])
    front, R = map(models.objective_warp.forward, (planner.survey().front, planner.ref_point))
    criterion = acquisition.ehi_criterion(models, front[:0] if name == "mei" else front, R)
    assert np.isfinite(measure(lambda: acquisition.Acquisition(models, criterion)(X))[1]).all()


@along("n", "d", "m", "q")
@pytest.mark.parametrize("name", ["qmei", "mqei"])
def test_batch_criterion_with_gradient(measure, sizes, name):
    planner = midway(**sizes).campaign.planner
    models, X = planner.fitted().models, planner.space.inputs(planner.survey().candidates.rows)
    R, X = models.objective_warp.forward(planner.ref_point), X[: sizes.get("q", 2)]
    criterion = acquisition.joint_criterion(models, R, X[:0], X, product_first=name == "qmei")
    assert np.isfinite(measure(lambda: criterion(X.reshape(1, -1)))[1]).all()


@along("n", "d", "m", "q")
@pytest.mark.parametrize("phase", ["converge", "widen"])
def test_step(measure, sizes, phase):
    assert len(measure(step, lambda: (midway(**sizes, phase=phase),))) == sizes.get("q", 1)
