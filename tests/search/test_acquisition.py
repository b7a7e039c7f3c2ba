import numpy as np
import pytest

from pymoo_mei import criteria
from pymoo_mei.search import acquisition
from pymoo_mei.search.acquisition import (
    Acquisition,
    ehi_criterion,
    extension_criterion,
    joint_criterion,
)
from pymoo_mei.search.maximise import Climb, maximise
from pymoo_mei.space.sampling import draw_candidates
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import fit_failures, fit_outputs
from pymoo_mei.targeting.adaptive import PROCESS
from tests.helpers import differences

rng = np.random.default_rng(0)
X, HELD, NEW = rng.random((9, 2)), rng.random((2, 2)), rng.random((3, 2))
Y = np.column_stack([np.sin(7 * X[:, 0]) + X[:, 1], np.cos(6 * X.sum(axis=1)), np.sin(9 * X[:, 1])])
PLAIN = fit_outputs(X, Y[:, :2], 2, np.zeros(2), PROCESS, None)[0]
TARGET = np.array([0.8, 0.8])  # on the models' scale


@pytest.mark.parametrize("name", ["mei", "ehi", "qmei", "mqei"])
def test_gradient_with_constraints_failures_and_held_designs(name):
    failed = np.array([[0.5, 0.5]])
    models = fit_outputs(X, Y, 2, np.zeros(3), PROCESS, None)[0]
    models = models.with_failures(fit_failures(X, failed, None)[0], failed).condition_on_pending(HELD)
    criterion = extension_criterion(models, TARGET, product_first=name == "qmei")
    others = {
        "mei": ehi_criterion(models, np.empty((0, 2)), TARGET),
        "ehi": ehi_criterion(models, np.array([[0.2, 0.6], [0.5, 0.3]]), TARGET),
    }
    criterion = Acquisition(models, others.get(name, criterion), TARGET, caution=2.0)
    value, gradient = criterion(NEW)
    np.testing.assert_allclose(value, criterion.values(NEW), rtol=1e-7)
    np.testing.assert_allclose(gradient, differences(lambda x: criterion.values(x).sum(), NEW), 1e-3, 1e-3)


@pytest.mark.parametrize("product_first", [True, False])
@pytest.mark.parametrize("target", [TARGET, TARGET - 30])
def test_gradient_through_the_cholesky_factor_is_right_and_never_flat(product_first, target):
    criterion = joint_criterion(PLAIN, target, HELD, NEW, product_first=product_first)
    flat = NEW.reshape(1, -1)
    gradient = criterion(flat)[1]
    assert np.abs(gradient).max() > 1e-3
    np.testing.assert_allclose(gradient, differences(lambda x: criterion(x)[0][0], flat), 1e-3, 1e-4)


def test_the_smoothed_criteria_are_close_to_the_plain_ones(monkeypatch):
    monkeypatch.setattr(acquisition, "N_DRAWS", 4096)

    def plain(criterion, batch):
        return criterion(*PLAIN.posterior.joint(batch), TARGET)

    for product_first, criterion in ((True, criteria.qmei), (False, criteria.mqei)):
        smooth = joint_criterion(PLAIN, TARGET, HELD, NEW, product_first=product_first)
        expected = plain(criterion, np.vstack([HELD, NEW]))
        assert np.exp(smooth(NEW.reshape(1, -1))[0][0]) == pytest.approx(expected, rel=0.05)

    models = PLAIN.condition_on_pending(HELD)
    gains = np.exp(Acquisition(models, extension_criterion(models, TARGET, product_first=True)).values(NEW))
    before = plain(criteria.qmei, HELD)
    expected = [plain(criteria.qmei, np.vstack([HELD, x])) - before for x in NEW]
    np.testing.assert_allclose(gains, expected, atol=0.05 * before, rtol=0.03)


def test_the_maximiser_matches_a_fine_grid():
    space = DesignSpace(np.zeros(2), np.ones(2), np.zeros(2, bool), np.zeros(2, bool))
    criterion, generator = (
        Acquisition(PLAIN, ehi_criterion(PLAIN, np.empty((0, 2)), TARGET - 0.4)),
        np.random.default_rng(1),
    )
    found = maximise(criterion, space, draw_candidates(space, X, generator), X, generator, Climb(150, 1e-4))
    grid = np.mgrid[0:1:200j, 0:1:200j].reshape(2, -1).T
    assert criterion.values(found)[0] > criterion.values(grid).max() - 0.01
