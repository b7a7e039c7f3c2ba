"""A user's scikit-learn process behind our posterior, so that every criterion works with it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.estimator import GaussianProcess
from pymoo_mei.surrogate.kernel import KernelPullback, Section
from pymoo_mei.surrogate.posterior import Posterior

STEP = 1e-6  # of the central differences, on the unit cube


@dataclass(frozen=True)
class GivenKernels:
    """One fitted scikit-learn kernel per output. They have no gradient in x, so it is differenced."""

    kernels: tuple[Any, ...]
    white: Array  # (k,) noise that a WhiteKernel adds to the diagonal

    def scaled(self, factor: Array) -> "GivenKernels":
        kernels = (kernel if f == 1 else f * kernel for f, kernel in zip(factor, self.kernels, strict=True))
        return GivenKernels(tuple(kernels), self.white * factor)

    def against(self, B: Array) -> Section:
        def values(A: Array) -> tuple[Array, Array]:
            total = np.array([kernel.diag(A) for kernel in self.kernels])
            variances = np.maximum(total - self.white[:, None], 1e-12 * total + 1e-100)
            return np.array([kernel(A, B) for kernel in self.kernels]), variances

        def section(A: Array) -> tuple[Array, Array, KernelPullback]:
            def pullback(d_K: Array, d_variances: Array) -> Array:
                (a, d), k = A.shape, len(self.kernels)
                shifts = STEP * np.array([np.eye(d), -np.eye(d)])
                K, variances = values((A + shifts[:, :, None]).reshape(-1, d))
                change = np.einsum("ksdab,kab->sad", K.reshape(k, 2, d, a, len(B)), d_K)
                change += np.einsum("ksda,ka->sad", variances.reshape(k, 2, d, a), d_variances)
                return (change[0] - change[1]) / (2 * STEP)

            return (*values(A), pullback)

        return section


def check_estimator_type(estimator: Any) -> None:
    """Raise an error unless `estimator` can be used as `surrogate=`."""
    if not isinstance(estimator, GaussianProcessRegressor | GaussianProcess):
        raise TypeError(
            "surrogate must be an instance of scikit-learn's GaussianProcessRegressor or of "
            f"pymoo_mei.GaussianProcess, got {estimator!r}."
        )
    if isinstance(estimator, GaussianProcessRegressor) and np.ndim(estimator.alpha):
        raise ValueError("The surrogate's alpha must be one number, since the data grow. See noise=.")


def fit_copies(
    estimator: Any, X: Array, Z: Array, noise: Array, seed: int, weights: Array | None = None
) -> Posterior:
    """The posterior of a copy of `estimator` fitted to each column of the standardised `Z` (n, k).

    A known `noise` variance (k,) becomes that copy's alpha, times any `weights` (n, k).
    """
    if isinstance(estimator, GaussianProcess):
        return estimator.posterior_for(X, Z, noise, weights)
    kernels, alphas = [], []
    for j, (z, variance) in enumerate(zip(Z.T, noise, strict=True)):
        model = clone(estimator)
        if model.random_state is None:  # or its restarts would draw from NumPy's global generator
            model.set_params(random_state=seed)
        if variance > 0:
            model.set_params(alpha=variance)
        elif np.isnan(variance) and "WhiteKernel" not in repr(model.kernel):
            model.set_params(kernel=_with_white_noise(model.kernel))
        alphas.append(model.alpha)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # routine with few points
            if np.isnan(z).all():  # nothing to fit to, so any kernel will do
                model.set_params(optimizer=None).fit(X[:1], [0.0])
            else:
                own = alphas[-1] * (1.0 if weights is None else weights[~np.isnan(z), j])
                model.set_params(alpha=own).fit(X[~np.isnan(z)], z[~np.isnan(z)])
        kernels.append(model.kernel_)
    white = np.array([kernel(X[:1])[0, 0] - kernel(X[:1], X[:1])[0, 0] for kernel in kernels])
    given = GivenKernels(tuple(kernels), white)
    return Posterior.of(given, X, Z, white + alphas, offset=np.zeros(len(kernels)), weights=weights)


def _with_white_noise(kernel: Any) -> Any:
    return (ConstantKernel() * RBF() if kernel is None else kernel) + WhiteKernel(1e-2)
