"""The paper's strategies are fixed. Work on the default must not move these values: never renew them."""

import json

import numpy as np
import pytest
from pymoo.problems import get_problem

from pymoo_mei import MEI, QMEI
from pymoo_mei.experiments.baseline import PaperEHI
from pymoo_mei.problems import P1, ZDT3
from pymoo_mei.targeting.extremes import plain_extremes
from pymoo_mei.targeting.line import Line, adapted_target
from tests.helpers import DATA, R_P1, run

PINNED = DATA / "paper_designs.json"
# Two steps each: later ones turn on near ties, which the rounding of another processor can tip.
RUNS = {
    "mEI on P1": (P1(), MEI(R_P1, n_initial=8, strategy="paper"), 10),
    "mEI on ZDT3": (ZDT3(), MEI([0.258, 0.67], n_initial=20, strategy="paper"), 22),
    "2mEI on P1": (P1(), QMEI(R_P1, batch_size=2, n_initial=8, strategy="paper"), 12),
    "C-mEI on DTLZ2": (get_problem("dtlz2", n_var=4, n_obj=3), MEI(n_initial=12, strategy="paper"), 14),
    "mEI on TNK": (get_problem("tnk"), MEI([0.8, 0.8], n_initial=10, strategy="paper"), 12),
    "EHI on P1": (P1(), PaperEHI(n_initial=8), 10),
}


def course(name):
    res = run(*RUNS[name])
    fields = {
        field: [getattr(step, field).tolist() for step in res.trace]
        for field in ("ref_point", "ideal", "nadir")
    }
    return {"X": res.pop.get("X")[res.trace[0].n_eval :].tolist(), **fields}


@pytest.mark.parametrize("name", RUNS)
def test_the_designs_are_pinned(name):
    pinned = json.loads(PINNED.read_text())[name]
    for field, values in course(name).items():
        np.testing.assert_allclose(values, pinned[field], rtol=1e-3, atol=1e-3, err_msg=field)


def test_the_process_is_plain():
    res = run(P1(), MEI(R_P1, strategy="paper"), 14)
    models, F = res.algorithm.campaign.planner.fitted().models, res.pop.get("F")
    assert max(models.posterior.kernel.trend.max(), models.warp.bend.max()) < 1e-12
    far = models.warp.inverse(models.posterior.predict(np.array([[1e4, 1e4]])).mean)[0]
    K, ones = np.linalg.inv(models.posterior.whitener.mT @ models.posterior.whitener), np.ones(len(F))
    weights = np.linalg.solve(K, ones)
    np.testing.assert_allclose(far, (weights * F.T).sum(axis=1) / weights.sum(axis=1), rtol=1e-3)


def test_distances_are_raw():
    ideal, nadir, front = np.zeros(2), np.array([4.0, 3.0]), np.array([[4.0, 0.0]])
    np.testing.assert_allclose(adapted_target(Line.through(ideal, nadir, raw=True), front), [2.56, 1.92])
    np.testing.assert_allclose(adapted_target(Line.through(ideal, nadir), front), [2.0, 1.5])


def test_dominance_is_plain():
    F = np.array([[[0, 1], [1, 0], [-1e-9, 5], [2, 2], [-7, 9]]], dtype=float)
    ideal, nadir = plain_extremes(F, np.array([[True] * 4 + [False]]), np.ones(2))
    assert (ideal.tolist(), nadir.tolist()) == ([[-1e-9, 0]], [[1, 5]])


def test_the_baselines_reference_point_lies_a_tenth_beyond_the_observed_nadir():
    front = run(P1(), PaperEHI(n_initial=8), 8).F
    found = run(P1(), PaperEHI(n_initial=8), 9).trace[0].ref_point
    np.testing.assert_allclose(found, 1.1 * front.max(axis=0) - 0.1 * front.min(axis=0))
