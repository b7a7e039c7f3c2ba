"""Hyperparameters at the mode of their posterior, with the mean and the variance profiled out.

An output's parameters are one row of d + 4 logarithms: the length scales, the two weights of the
trend, the nugget (noise variance over process variance) and the bend of the warp. Equation numbers
are those of Rasmussen and Williams.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._ascent import ascend
from pymoo_mei.surrogate.kernel import Matern, matern_and_slope, powers
from pymoo_mei.surrogate.linalg import inverse_cholesky
from pymoo_mei.surrogate.posterior import Posterior

# Log-normal priors, as (median, deviation of the logarithm, lower bound, upper bound).
Prior = tuple[float, float, float, float]
LENGTH_SCALE = (0.7, 1.1, 0.02, 200.0)  # the median is times sqrt(d), as distances are
# The trend and the bend are slight unless the data ask for them.
TREND = (0.05, 2.0, 1e-7, 1e2)
BEND = (0.1, 1.5, 1e-3, 1e4)
# Without noise the nugget stays tiny, unless the data show a roughness that the kernel lacks.
NUGGET_EXACT = (1e-7, 6.0, 1e-11, 0.1)
NUGGET_NOISY = (1e-3, 3.0, 1e-9, 1e2)
ABSENT = (1e-20, 1.0, 1e-20, 1e-20)
# Outputs of one simulator tend to depend on the same variables. This share of the others' relative
# log length scales moves an output's prior.
BORROWING = 0.6

MIN_VARIANCE = 1e-12  # of outputs on a unit interval; keeps a constant output finite
TOLERANCE = 0.05  # in log posterior density: far less than the data can tell apart
COLD_STEPS, WARM_STEPS = 40, 12
TIE = 1e-6  # outputs closer than this, on a unit interval, are equal


@dataclass(frozen=True)
class Process:
    """What a strategy wants of its models, beyond a Matern 5/2 kernel with an estimated constant mean.

    Attributes
    ----------
    trend : bool
        Linear and quadratic terms in the kernel.
    warp : bool
        A logarithmic bend of skewed outputs.
    borrowing : bool
        Each output's length scales lean towards the others'.
    cautious : bool
        A prior mean no better than the worst result.
    length_scale, nugget : Prior
        The nugget's is for outputs without noise.
    """

    trend: bool = False
    warp: bool = False
    borrowing: bool = False
    cautious: bool = False
    length_scale: Prior = LENGTH_SCALE
    nugget: Prior = NUGGET_EXACT


@dataclass(frozen=True)
class Evidence:
    """The log posterior density of the parameters of k outputs.

    Attributes
    ----------
    X : (n, d) array
    U : (k, n) array
        Outputs on a unit interval, before the bend.
    noise : (k,) array
        Noise variance in the units of `U`: 0 for none, NaN to estimate it.
    prior : (4, k, d + 4) array
        Mean, deviation, lower and upper bound of each parameter.
    shares : (k, n) array
        Each output's weight in the warp's Jacobian. Ties count once, or many of them at the minimum
        would reward an endless bend.
    trends : (2, n n) array
        The two terms of the trend, flattened.
    """

    X: Array
    U: Array
    noise: Array
    prior: Array
    shares: Array
    trends: Array

    @classmethod
    def of(cls, X: Array, U: Array, noise: Array, process: Process) -> "Evidence":
        """Noisy outputs are never bent, since the noise is taken to add to the raw output."""
        (n, d), exact = X.shape, (noise == 0)[:, None]
        prior = np.empty((len(U), d + 4, 4))
        prior[:, :d] = process.length_scale
        prior[:, :d, 0] *= np.sqrt(d)
        prior[:, -4:-2] = TREND if process.trend else ABSENT
        prior[:, -2] = np.where(exact, process.nugget, NUGGET_NOISY)
        prior[:, -1] = np.where(exact & process.warp, BEND, ABSENT)
        prior = prior.transpose(2, 0, 1).copy()
        prior[[0, 2, 3]] = np.log(prior[[0, 2, 3]])
        shares = 1 / (np.abs(U[:, :, None] - U[:, None]) < TIE).sum(axis=2)
        shares *= n / shares.sum(axis=1, keepdims=True)
        terms = powers(X)[:, :-1].reshape(n, 2, d).transpose(1, 0, 2)
        return cls(X, U, noise, prior, shares, (terms @ terms.mT).reshape(2, -1) / d)

    def holding(self, length_scale: Array | None, nugget: float | None) -> "Evidence":
        """With the parameters that are given held at those values."""
        prior = self.prior.copy()
        for columns, value in ((slice(-4), length_scale), (-2, nugget)):
            if value is not None:
                prior[[0, 2, 3], :, columns] = np.log(value)
        return replace(self, prior=prior)

    def borrowing(self, theta: Array) -> "Evidence":
        """With each output's prior leaning towards the variables that mattered to the others."""
        prior = self.prior.copy()
        relative = np.clip(theta[:, :-4] - prior[0, :, :-4], -2, 2)
        relative -= relative.mean(axis=1, keepdims=True)
        prior[0, :, :-4] += BORROWING * (relative.sum(axis=0) - relative) / (len(theta) - 1)
        return replace(self, prior=prior)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """Values (k,), up to a constant, and gradients (k, d + 4): equations 5.8 and 5.9."""
        n, (length_scales, trend, nugget, bend) = len(self.X), unpack(theta)
        scaled = self.X * (np.sqrt(5) / length_scales[:, None])
        correlation, slope = self._correlation(scaled, trend, nugget)
        whitener = inverse_cholesky(correlation)
        stretch = np.log1p(bend[:, None] * self.U)  # the warped outputs are stretch / bend
        white = _less_mean(np.vecdot(whitener, stretch[:, None]) / bend[:, None], whitener)
        variance, misfit = self._variance_and_misfit(white, nugget)
        deviations = (theta - self.prior[0]) / self.prior[1]
        value = (np.log(whitener.diagonal(axis1=1, axis2=2)) - self.shares * stretch).sum(axis=1)
        value -= (misfit + n * np.log(variance) + np.vecdot(deviations, deviations)) / 2

        # The derivative in a parameter of the correlation C is sum(weights * dC) / 2.
        alpha = white[:, None] @ whitener
        pull = alpha / variance[:, None, None]
        weights = alpha.mT * pull
        weights -= whitener.mT @ whitener
        gradient = -deviations / self.prior[1]
        gradient[:, -4:-2] += trend * (weights.reshape(len(theta), -1) @ self.trends.T) / 2
        gradient[:, -2] += self._by_nugget(weights, nugget, misfit)
        self._add_by_bend(gradient[:, -1], pull[:, 0], stretch, bend)
        gradient[:, :-4] += _by_length_scales(np.multiply(weights, slope, out=weights), scaled)
        return value, gradient

    def _correlation(self, scaled: Array, trend: Array, nugget: Array) -> tuple[Array, Array]:
        """C = Matern + trend + nugget (k, n, n) at the `scaled` inputs (k, n, d), and the Matern's slope."""
        norms, squared = np.vecdot(scaled, scaled), (-2 * scaled) @ scaled.mT
        squared += norms[:, :, None]
        squared += norms[:, None]
        correlation, slope = matern_and_slope(squared, 1.0)
        flat = correlation.reshape(len(scaled), -1)
        flat += trend @ self.trends
        flat[:, :: len(self.X) + 1] += nugget[:, None]
        return correlation, slope

    def _variance_and_misfit(self, white: Array, nugget: Array) -> tuple[Array, Array]:
        """The process variance (k,), profiled unless known noise fixes it, and z' K^-1 z under it."""
        squares = np.vecdot(white, white)
        variance = np.where(self.noise > 0, self.noise / nugget, squares / len(self.X) + MIN_VARIANCE)
        return variance, squares / variance

    def _by_nugget(self, weights: Array, nugget: Array, misfit: Array) -> Array:
        """With known noise the nugget also sets the variance."""
        n = len(self.X)
        trace = weights.reshape(len(weights), -1)[:, :: n + 1].sum(axis=1)
        return (nugget * trace + (self.noise > 0) * (n - misfit)) / 2

    def _add_by_bend(self, gradient: Array, pull: Array, stretch: Array, bend: Array) -> None:
        """The bend moves the warped outputs, and the warp's Jacobian."""
        t = bend[:, None] * self.U
        share = t / (1 + t)
        gradient += np.vecdot(pull, stretch - share) / bend
        gradient -= np.vecdot(self.shares, share)

    def maximise(self, start: Array | None = None) -> tuple[Array, Array]:
        """The parameters (k, d + 4) and their values (k,), from `start` or the prior's median."""
        low, high = self.prior[2:]
        return ascend(
            self,
            self.prior[0] if start is None else np.clip(start, low, high),
            low,
            high,
            first_step=1.0 if start is None else 0.3,
            tolerance=TOLERANCE,
            max_steps=COLD_STEPS if start is None else WARM_STEPS,
        )


def _less_mean(white: Array, whitener: Array) -> Array:
    """Whitened outputs (k, n), less their generalised least-squares mean."""
    ones = whitener.sum(axis=2)
    return white - (np.vecdot(ones, white) / np.vecdot(ones, ones))[:, None] * ones


def _by_length_scales(sloped: Array, scaled: Array) -> Array:
    """sum(sloped * (a_i - a_j)^2) / 2 for each input (k, d), without forming the differences."""
    return (scaled * (sloped.sum(axis=2)[:, :, None] * scaled - sloped @ scaled)).sum(axis=1)


def unpack(theta: Array) -> tuple[Array, Array, Array, Array]:
    """Length scales (k, d), trend weights (k, 2), nuggets (k,) and bends (k,)."""
    natural = np.exp(theta)
    return natural[:, :-4], natural[:, -4:-2], natural[:, -2], natural[:, -1]


def condition(X: Array, Z: Array, theta: Array, noise: Array, *, cautious: bool = False) -> Posterior:
    """The posterior given `Z` (n, k), on the warped scale, at the parameters `theta`.

    A `cautious` prior mean is at least the worst result. A search piles up good results, and a mean
    estimated from them would make every unvisited corner look promising.
    """
    length_scales, trend, nugget, _ = unpack(theta)
    unit = Posterior.of(Matern(length_scales, np.ones(len(theta)), trend), X, Z, nugget)
    profiled = np.vecdot(unit.innovations, unit.innovations) / len(X) + MIN_VARIANCE
    variance = np.where(noise > 0, noise / nugget, profiled)
    shift = cautious * np.maximum(Z.max(axis=0) - unit.offset, 0)
    innovations = unit.innovations - shift[:, None] * unit.whitener.sum(axis=2)
    std = np.sqrt(variance)[:, None]
    return Posterior(
        Matern(length_scales, variance, trend),
        X,
        nugget * variance,
        unit.offset + shift,
        unit.whitener / std[:, None],
        innovations / std,
        len(X),
    )
