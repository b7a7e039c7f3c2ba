"""Errors that results state for themselves."""

import numpy as np
import pandas as pd
import pytest
from pymoo.core.population import Population
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from pymoo_mei import MEI, GaussianProcess, Study
from pymoo_mei.campaign.error_bars import stated_errors
from pymoo_mei.surrogate.fit import TREND, Evidence, Process
from pymoo_mei.surrogate.kernel import Matern as OurMatern
from pymoo_mei.surrogate.posterior import Posterior
from tests.helpers import Custom, differences, run

KEYS = {
    "variables": {"x": {"low": 0, "high": 10}, "y": {"low": 0, "high": 10}},
    "objectives": {"gain": "> 78"},
}
GRID = [(x, y) for x in (0, 3, 5, 10) for y in (0, 5, 7, 10)]
ROWS = [(x, y, 80 - 0.6 * (x - 7) ** 2 - 0.6 * (y - 3) ** 2, 0.3) for x, y in GRID]
TABLE = pd.DataFrame([*ROWS, (2, 8, 85, 20), (7.2, 3.4, 79.8, 0.3)], columns=["x", "y", "gain", "sem"])


def test_the_posterior_is_that_of_scikit_learn_with_an_alpha_for_each_result():
    rng = np.random.default_rng(0)
    X, y, weights, new = (
        rng.random((9, 2)),
        rng.random((9, 1)),
        rng.lognormal(0, 2, (9, 1)),
        rng.random((4, 2)),
    )
    kernel = OurMatern(np.full((1, 2), 0.5), np.ones(1), np.zeros((1, 2)))
    oracle = GaussianProcessRegressor(Matern(0.5, "fixed", nu=2.5), alpha=0.01 * weights[:, 0]).fit(X, y)
    half = Posterior.of(kernel, X[:5], y[:5], np.array([0.01]), np.zeros(1), weights[:5])
    found = half.given(X[5:], y[5:], weights[5:]).predict(new)
    np.testing.assert_allclose(np.hstack(found[:2]).T, oracle.predict(new, return_std=True), atol=1e-7)


def test_the_gradient_of_the_evidence_allows_for_the_weights():
    rng = np.random.default_rng(0)
    evidence = Evidence.of(
        rng.random((9, 2)),
        rng.random((1, 9)),
        np.array([0.01]),
        Process(trend=TREND),
        rng.lognormal(0, 1, (1, 9)),
    )
    theta = evidence.prior[0] + 0.1
    np.testing.assert_allclose(
        evidence(theta)[1], differences(lambda t: evidence(t)[0].sum(), theta), atol=1e-4
    )


@pytest.mark.parametrize("way", ["in the cell", "in a column", "through a formula"])
def test_a_sure_result_beats_a_fluke_and_draws_the_suggestions(way, tmp_path):
    keys, table = {**KEYS, "outputs": {"gain": {"error": "sem"}}}, TABLE
    if way == "in the cell":
        keys, table = KEYS, TABLE.assign(gain=[f"{y} ± {e}" for y, e in TABLE[["gain", "sem"]].to_numpy()])
    elif way == "through a formula":
        keys |= {"objectives": {"twice": "> 156"}, "formulas": {"twice": "2 * gain"}}
    study = Study.from_dict(keys, tmp_path / "study.toml")
    res = study.result(table)
    assert res.reached and res.best["x"] == 7.2 and "noise" not in res.summary().replace("With noise", "")
    assert (np.hypot(*(study.suggest(table, 3)[["x", "y"]].to_numpy() - [2, 8]).T) > 2).all()
    errors = stated_errors(res.assessment.planner.ledger.evaluations, study.goals)
    assert errors.max() == pytest.approx(40 if way == "through a formula" else 20)


def test_replicates_that_differ_by_more_than_their_errors_raise_the_noise(tmp_path):
    study = Study.from_dict({**KEYS, "outputs": {"gain": {"error": "sem"}}}, tmp_path / "study.toml")
    again = TABLE[:6].assign(gain=TABLE["gain"][:6] + [4, -4] * 3)
    noise = study.result(pd.concat([TABLE, again])).assessment.data.noise
    assert noise == pytest.approx(4 / np.sqrt(2), rel=0.02)


@pytest.mark.parametrize(
    "more",
    [{}, {"surrogate": GaussianProcess()}, {"surrogate": GaussianProcessRegressor(Matern())}, "related"],
)
def test_reported_deviations_enter_every_kind_of_model(more):
    X, problem = TABLE[["x", "y"]].to_numpy(), Custom(n_obj=1, xl=0, xu=10)
    old = Population.new(X=X, F=-TABLE[["gain"]].to_numpy(), F_std=TABLE[["sem"]].to_numpy())
    more = {"related": old[:16]} if more == "related" else more
    res = MEI(-78, sampling=old, noise="reported", **more).setup(problem, seed=0).result()
    assert res.best.X[0] == 7.2 and res.predict([2, 8]).median[0, 0] > -60


def test_a_simulator_reports_its_deviations_and_a_resumed_run_keeps_them(tmp_path):
    class Sampled(Custom):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out)
            out["F_std"], out["G_std"] = [0.01, 0.02 + 0.1 * x[0]], 0.05

    def noise(budget):
        algorithm = MEI([0.2, 0.2], noise="reported", journal=tmp_path / "run.jsonl")
        res = run(Sampled(g=lambda x: [x[0] - 0.9]), algorithm, budget)
        data = res.assessment.data
        return res.pop.get("X")[:, 0], data.noise * np.sqrt(data.weights)

    noise(5)
    x, found = noise(7)
    np.testing.assert_allclose(found, np.column_stack([0.01 + 0 * x, 0.02 + 0.1 * x, 0.05 + 0 * x]))


def test_results_that_report_nothing_get_a_warning_and_are_kept():
    with pytest.warns(UserWarning, match="F_std"):
        assert len(run(Custom(), MEI([0.2, 0.2], noise="reported"), 5).pop) == 5
