"""The package's Gaussian process as a scikit-learn estimator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.fit import ABSENT, TREND, Evidence, Process, condition, unpack
from pymoo_mei.surrogate.posterior import Posterior


class GaussianProcess(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Matern 5/2 with a length scale per variable, an estimated mean and a profiled variance.

    The default strategy uses this process, after warping skewed outputs and with a cautious prior mean.
    Each output is modelled on its own.

    Parameters
    ----------
    length_scale : float or (d,) array, optional
        In the units of X. By default fitted, under a log-normal prior that scales with X's range.
    nugget : float, optional
        Noise variance over process variance. By default fitted, under a prior that keeps it tiny.
    trend : bool
        Add a linear and a quadratic term for each variable to the kernel.

    Attributes
    ----------
    length_scale_ : (k, d) array
    nugget_, variance_, mean_ : (k,) arrays
        For the k outputs, in the units of X and y.
    """

    def __init__(
        self, length_scale: ArrayLike | None = None, nugget: float | None = None, trend: bool = True
    ) -> None:
        self.length_scale = length_scale
        self.nugget = nugget
        self.trend = trend

    def fit(self, X: ArrayLike, y: ArrayLike) -> "GaussianProcess":
        """Fit to `X` (n, d) and `y`, (n,) or (n, k)."""
        inputs, targets = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=float)
        Y = np.asarray(targets, dtype=float).reshape(len(inputs), -1)
        self._flat = targets.ndim == 1
        self._x_low, self._x_span = _range(inputs)
        self._y_low, self._y_span = _range(Y)
        unit, Z = (inputs - self._x_low) / self._x_span, (Y - self._y_low) / self._y_span
        noise = np.zeros(Y.shape[1])
        theta = self._parameters(unit, Z, noise, self._x_span)
        self._posterior = condition(unit, Z, theta, noise)
        length_scales, _, _, self.nugget_, _ = unpack(theta)
        self.length_scale_ = length_scales * self._x_span
        self.variance_ = self._posterior.noise / self.nugget_ * self._y_span**2
        self.mean_ = self._y_low + self._posterior.offset * self._y_span
        return self

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The mean and, if asked, the deviation or covariance, shaped as by GaussianProcessRegressor."""
        if return_std and return_cov:
            raise ValueError("Ask for at most one of return_std and return_cov.")
        unit = self._unit(X)
        if return_cov:
            mean, cov = self._posterior.joint(unit)
            spread = np.moveaxis(cov, 0, -1) * self._y_span**2
        else:
            mean, std, _ = self._posterior.predict(unit)
            spread = std * self._y_span
        mean = self._shaped(self._y_low + mean * self._y_span)
        return (mean, self._shaped(spread)) if return_std or return_cov else mean

    def predict_gradient(self, X: ArrayLike) -> tuple[Array, Array]:
        """Gradients in x of the mean and of the deviation: (n, d) each, or (n, d, k)."""
        prediction, pullback = self._posterior.predict_with_pullback(self._unit(X))
        zero = np.zeros_like(prediction.mean)
        seeds = [zero + row for row in np.diag(self._y_span)]
        d_mean = np.stack([pullback(seed, zero, None) / self._x_span for seed in seeds], axis=-1)
        d_std = np.stack([pullback(zero, seed, None) / self._x_span for seed in seeds], axis=-1)
        return self._shaped(d_mean), self._shaped(d_std)

    def posterior_for(self, X: Array, Z: Array, noise: Array, weights: Array | None = None) -> Posterior:
        """The posterior of `Z` (n, k) at `X` (n, d), when this estimator is passed as `surrogate=`.

        The inputs are then in the unit cube, and the `noise` variances (k,) and their `weights` (n, k) come
        from the algorithm.
        """
        return condition(
            X, Z, self._parameters(X, Z, noise, np.ones(X.shape[1]), weights), noise, weights=weights
        )

    def _parameters(
        self, X: Array, Z: Array, noise: Array, span: Array, weights: Array | None = None
    ) -> Array:
        length_scale = None
        if self.length_scale is not None:
            length_scale = np.asarray(self.length_scale, dtype=float)
            if length_scale.shape not in ((), span.shape) or not (length_scale > 0).all():
                raise ValueError(
                    f"length_scale must be positive: one number or {len(span)}, got {self.length_scale}."
                )
            length_scale = length_scale / span
        if self.nugget is not None and not self.nugget > 0:
            raise ValueError(f"nugget must be positive, such as 1e-10, got {self.nugget}.")
        evidence = Evidence.of(
            X,
            (Z - np.fmin.reduce(Z)).T,
            noise,
            Process(trend=TREND if self.trend else ABSENT),
            None if weights is None else weights.T,
        )
        return evidence.with_fixed(length_scale, self.nugget).maximise()[0]

    def _unit(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return (validate_data(self, X, reset=False, dtype=float) - self._x_low) / self._x_span

    def _shaped(self, values: Array) -> Array:
        return values[..., 0] if self._flat else values


def _range(values: Array) -> tuple[Array, Array]:
    span = np.ptp(values, axis=0)
    return values.min(axis=0), np.where(span > 0, span, 1.0)
