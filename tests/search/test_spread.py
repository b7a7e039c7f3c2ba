"""The posterior of the worst builds, against finite differences and brute force."""

import numpy as np
import pytest
from pymoo.core.variable import Choice, Real
from scipy import stats

from pymoo_mei import MEI
from pymoo_mei.search.spread import Spread
from tests.helpers import Custom, differences, run

VARIABLES = {
    "a": Real(bounds=(0.1, 10)),
    "b": Real(bounds=(0, 1)),
    "sheet": Choice(options=[3, 1, 2]),
    "load": Real(bounds=(0, 1)),
    "use": Choice(options=["x", "y", "z"]),
}
SCATTER = {
    "tolerances": {"a": "5%", "b": stats.norm(0.01, 0.02), "sheet": 0.1},
    "conditions": {"use": ["x", "z"], "load": stats.uniform(0.2, 0.3)},
}


def simulator(x):
    use = {"x": 0.0, "y": 1.0, "z": 0.3}[x["use"]]
    return [np.log(x["a"]) + (x["b"] - use) ** 2 + 0.2 * x["sheet"], x["b"] - x["load"] * x["sheet"] + use]


@pytest.fixture(scope="module")
def known():
    algorithm = MEI([1, 0], log_scale=["a"], n_initial=60, **SCATTER).setup(
        Custom(simulator, vars=VARIABLES), seed=0
    )
    algorithm.next()
    return algorithm.campaign.planner


def spread_of(known, folded=(False, False)):
    models = known.fitted().models
    return Spread.of(models.posterior, known.settings.scatter, known.space, models.warp, np.array(folded))


@pytest.mark.parametrize("folded", [(False, False), (False, True)])
def test_the_gradient_is_that_of_the_prediction(known, folded):
    spread, rng = spread_of(known, folded), np.random.default_rng(0)
    X, (by_mean, by_std) = rng.uniform(0.3, 0.7, (3, len(known.space.owners))), rng.normal(size=(2, 3, 2))

    def total(X):
        mean, std, _ = spread.predict(X)
        return (by_mean * mean + by_std * std).sum()

    prediction, pullback = spread.predict_with_pullback(X)
    np.testing.assert_allclose(prediction.mean, spread.predict(X).mean)
    np.testing.assert_allclose(pullback(by_mean, by_std, None), differences(total, X, 1e-4), atol=2e-3)


def test_the_ends_are_the_quantiles_of_the_simulators_own_builds(known):
    design, rng = {"a": 2.0, "b": 0.6, "sheet": 2, "load": 0.9, "use": "y"}, np.random.default_rng(0)
    builds = {"a": 2 * rng.uniform(0.95, 1.05, 20000), "b": 0.6 + rng.normal(0.01, 0.02, 20000)}
    builds |= {"sheet": 2 + rng.uniform(-0.1, 0.1, 20000), "load": rng.uniform(0.2, 0.5, 20000)}
    true = np.max([np.quantile(simulator({**builds, "use": use}), 0.97, axis=1) for use in "xz"], axis=0)
    spread, x = spread_of(known), known.space.inputs(known.ledger.variables.rows([design]))
    spread = spread.at_level(x, spread.builds(x, known.settings.scatter.draws).mean, 0.97, 0.0)
    np.testing.assert_allclose(spread.warp.inverse(spread.predict(x).mean)[0], true, atol=0.02)


def test_a_broad_optimum_is_preferred_to_a_sharp_one_that_is_better_on_paper():
    def wells(x):
        return [min(1 + 400 * (x[0] - 0.3) ** 2, 1.2 + 4 * (x[0] - 0.7) ** 2)]

    problem, start = Custom(wells, n_obj=1, n_var=1), np.array([[0.27], [0.3], [0.33], [0.6], [0.9]])
    assert pytest.approx(0.3, abs=0.02) == run(problem, MEI(1.3, sampling=start), 25).best.X
    res = run(problem, MEI(1.3, sampling=start, tolerances={0: 0.05}), 25)
    assert res.reached and pytest.approx(0.7, abs=0.03) == res.best.X
