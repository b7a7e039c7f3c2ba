import numpy as np
from scipy import optimize

from pymoo_mei._ascent import ascend


def test_each_start_reaches_the_bounded_optimum_that_scipy_finds():
    rng = np.random.default_rng(0)
    root, centre = rng.normal(size=(5, 5)), rng.uniform(-0.5, 1.5, 5)
    A = root @ root.T + 0.1 * np.eye(5)

    def function(X):
        return -np.einsum("si,ij,sj->s", X - centre, A, X - centre), -2 * (X - centre) @ A

    best = optimize.minimize(lambda x: -function(x[None])[0][0], np.full(5, 0.5), bounds=[(0, 1)] * 5)
    X, values = ascend(function, rng.random((6, 5)), 0, 1, first_step=0.1, tolerance=1e-12, max_steps=200)
    assert ((X >= 0) & (X <= 1)).all()
    np.testing.assert_allclose(values, -best.fun, atol=1e-5)


def test_follows_a_curved_valley():
    def function(X):
        return -optimize.rosen(X.T), -optimize.rosen_der(X.T).T

    starts = np.array([[-1.2, 1.0], [0.0, 0.0]])
    X, _ = ascend(function, starts, -2, 2, first_step=0.1, tolerance=1e-14, max_steps=300)
    np.testing.assert_allclose(X, 1, atol=1e-3)
