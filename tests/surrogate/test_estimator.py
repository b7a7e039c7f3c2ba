import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from pymoo_mei import GaussianProcess
from tests.helpers import differences

X = np.random.default_rng(0).uniform([-5, 100, 0], [5, 300, 1], (40, 3))
y = 50 * np.sin(X[:, 0] / 2) + X[:, 1] / 4 + 1000
NEW = X[:7] + np.array([0.4, 9, 0.1])


@parametrize_with_checks([GaussianProcess()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_cross_validates_well():
    assert cross_val_score(GaussianProcess(), X, y, cv=4).min() > 0.99


@pytest.mark.parametrize("options", [{"nugget": 1e-6}, {"length_scale": [3, 80, 2], "nugget": 1e-3}])
def test_agrees_with_scikit_learn_at_equal_hyperparameters(options):
    ours = GaussianProcess(trend=False, **options).fit(X, y)
    variance, offset = ours.variance_[0], ours.mean_[0]
    kernel = ConstantKernel(variance) * Matern(ours.length_scale_[0], nu=2.5)
    theirs = GaussianProcessRegressor(kernel, alpha=options["nugget"] * variance, optimizer=None)
    mean, cov = theirs.fit(X, y - offset).predict(NEW, return_cov=True)
    np.testing.assert_allclose(ours.predict(NEW), mean + offset, rtol=1e-8)
    np.testing.assert_allclose(ours.predict(NEW, return_cov=True)[1], cov, atol=1e-9 * variance)
    np.testing.assert_allclose(ours.predict(NEW, return_std=True)[1], np.diag(cov) ** 0.5, rtol=1e-5)


def test_finds_the_variable_that_does_not_matter():
    relative = GaussianProcess().fit(X, y).length_scale_[0] / np.ptp(X, axis=0)
    assert relative[2] > 5 * relative[0]


def test_gradient_in_x():
    model = GaussianProcess(nugget=1e-4).fit(X, y)
    for i, gradient in enumerate(model.predict_gradient(NEW)):
        expected = differences(lambda x, i=i: model.predict(x, return_std=True)[i].sum(), NEW, 1e-3)
        np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("options", [{"length_scale": -1}, {"length_scale": [1, 2]}, {"nugget": 0}])
def test_bad_hyperparameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        GaussianProcess(**options).fit(X, y)
