"""Hyperparameters at the mode of their posterior, with the mean and the variance profiled out.

An output's parameters are one row of d + 5 logarithms: the length scales, the weights of the rough term
and of the trend, the nugget (noise variance over process variance) and the bend of the warp. Equation numbers
are those of Rasmussen and Williams.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._ascent import ascend
from pymoo_mei.surrogate.kernel import Kernel, Lensed, Matern, powers, smooth_and_rough
from pymoo_mei.surrogate.lens import Lens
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
ROUGH = (3e-3, 3.0, 1e-11, 10.0)
# A few results can neither tell length scales apart nor show that an output is smooth, and a fit that
# believes either sends the search far astray. So those priors start with these medians and deviations: short,
# rough and firm. They are halfway to the usual ones at SETTLING (d + 2) results.
FIRST_LENGTH_SCALE, FIRST_ROUGH, SETTLING = (0.35, 0.5), (0.05, 1.5), 3.0
ABSENT = (1e-20, 1.0, 1e-20, 1e-20)  # the prior that switches a term off
# The columns of the parameters.
LENGTHS, ROUGHNESS, TRENDS, NUGGET, BENDING = slice(-5), -5, slice(-4, -2), -2, -1
# Outputs of one simulator tend to depend on the same variables. This share of the others' relative
# log length scales moves an output's prior.
BORROWING = 0.3

# Smooth forms extrapolate boldly, and it is the objectives that draw the search far from its results.
HANDICAPS = 5.0, 1.0
# A dozen noisy results can favour a smooth form by chance. Its intervals are then far too narrow, or by a
# steep warp absurdly wide. That does a search little harm, but claims take much more evidence.
CLAIM_HANDICAPS = 30.0, 30.0
MIN_VARIANCE = 1e-12  # of outputs on a unit interval; keeps a constant output finite
TOLERANCE = 0.05  # in log posterior density: far less than the data can tell apart
COLD_STEPS, WARM_STEPS = 40, 12
TIE = 1e-6  # outputs closer than this, on a unit interval, are equal


@dataclass(frozen=True)
class Process:
    """The priors and options of a strategy's models, which add to Matern 5/2 with a constant, fitted mean.

    Attributes
    ----------
    borrowing : bool
        Each output's length scales lean towards the others'.
    cautious : bool
        An objective's prior mean is no better than its worst result.
    calibrated : bool
        Count repeated results once, and keep track of the latest errors, to widen the deviations by.
    settling : bool
        The priors start as FIRST_LENGTH_SCALE and FIRST_ROUGH, and loosen as results come in.
    bowl : float
        The weight in the quadratic term of a curvature that all inputs share.
    length_scale, nugget : Prior
        The nugget's is for outputs without noise.
    roughness, trend, bend : Prior
        Of the weights of the rough term and of the linear and quadratic terms, and of the warp's bend.
    smooth : Process or None
        Rival priors, which an output takes if its results are clearly likelier under them.
    logarithmic : bool
        The rival is also tried on the logarithms of the variables that are positive.
    handicaps : pair of floats
        The log density by which a rival must win: for an objective, and for a constraint.
    """

    borrowing: bool = False
    cautious: bool = False
    calibrated: bool = False
    settling: bool = False
    bowl: float = 0.0
    length_scale: Prior = LENGTH_SCALE
    nugget: Prior = NUGGET_EXACT
    roughness: Prior = ABSENT
    trend: Prior = ABSENT
    bend: Prior = ABSENT
    smooth: "Process | None" = None
    logarithmic: bool = False
    handicaps: tuple[float, float] = HANDICAPS


@dataclass(frozen=True)
class Evidence:
    """The log posterior density of the parameters of k outputs.

    Attributes
    ----------
    X : (k, n, d) array
        The inputs, as each output sees them.
    U : (k, n) array
        Outputs on a unit interval, before the bend.
    seen : (k, n) bool array
        Which of them were measured.
    noise : (k,) array
        Noise variance in the units of `U`: 0 for none, NaN to estimate it.
    weights : (k, n) array
        Each result's noise variance, over that of its output.
    prior : (4, k, d + 5) array
        Mean, deviation, lower and upper bound of each parameter.
    shares : (k, n) array
        Each output's weight in the warp's Jacobian. Ties count once, or many of them at the minimum
        would reward an endless bend.
    trends : (t, n n) array
        The two terms of the trend, flattened, for each of the ways in which the inputs are seen.
    terms : (k, 2, t) array
        1 for those that are an output's own, and else 0.
    """

    X: Array
    U: Array
    seen: Array
    noise: Array
    weights: Array
    prior: Array
    shares: Array
    trends: Array
    terms: Array

    @classmethod
    def of(
        cls, X: Array, U: Array, noise: Array, process: Process, weights: Array | None = None
    ) -> "Evidence":
        """The evidence of the outputs `U` (k, n) at `X` (n, d), under the priors of `process`.

        Noisy outputs are never bent, since the noise is taken to add to the raw output.
        """
        (n, d), exact, seen = X.shape, (noise == 0)[:, None], np.isfinite(U)
        prior = np.empty((len(U), d + 5, 4))
        prior[:, :d] = process.length_scale
        prior[:, ROUGHNESS] = process.roughness
        if process.settling:
            first_weight = 1 / (1 + (seen.sum(axis=1) / (SETTLING * (d + 2))) ** 2)
            first = np.array([*[FIRST_LENGTH_SCALE] * d, FIRST_ROUGH])
            prior[:, : d + 1, :2] *= (first / prior[:, : d + 1, :2]) ** first_weight[:, None, None]
        prior[:, :d, 0] *= np.sqrt(d)
        prior[:, TRENDS] = process.trend
        prior[:, NUGGET] = np.where(exact, process.nugget, NUGGET_NOISY)
        prior[:, BENDING] = np.where(exact, process.bend, ABSENT)
        prior = prior.transpose(2, 0, 1).copy()
        prior[[0, 2, 3]] = np.log(prior[[0, 2, 3]])
        shares = seen / np.maximum((np.abs(U[:, :, None] - U[:, None]) < TIE).sum(axis=2), 1)
        shares *= seen.sum(axis=1, keepdims=True) / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        terms = powers(X)[:, :-1].reshape(n, 2, d).transpose(1, 0, 2)
        trends, squares = terms @ terms.mT, terms[1].sum(axis=1)
        trends[1] += process.bowl * np.outer(squares, squares)
        X, terms = np.broadcast_to(X, (len(U), n, d)), np.tile(np.eye(2), (len(U), 1, 1))
        weights = np.ones(U.shape) if weights is None else weights
        return cls(
            X, np.where(seen, U, 0.0), seen, noise, weights, prior, shares, trends.reshape(2, -1) / d, terms
        )

    @classmethod
    def stacked(cls, parts: Sequence["Evidence"]) -> "Evidence":
        """One evidence with the rows of all the `parts`, each made by `of` for the same results."""
        if len(parts) == 1:
            return parts[0]
        fields = {name: [getattr(part, name) for part in parts] for name in cls.__dataclass_fields__}
        fields["terms"] = [
            np.kron(own, each) for own, each in zip(np.eye(len(parts)), fields["terms"], strict=True)
        ]
        return cls(**{name: np.concatenate(each, axis=int(name == "prior")) for name, each in fields.items()})

    def taking(self, rows: Array) -> "Evidence":
        """The evidence of only the outputs in the mask `rows` (k,)."""
        if rows.all():
            return self
        own = {
            name: getattr(self, name)[rows]
            for name in ("X", "U", "seen", "noise", "weights", "shares", "terms")
        }
        return replace(self, prior=self.prior[:, rows], **own)

    def with_fixed(self, length_scale: Array | None, nugget: float | None) -> "Evidence":
        """A copy in which the parameters that are given are held at those values."""
        prior = self.prior.copy()
        for columns, value in ((LENGTHS, length_scale), (NUGGET, nugget)):
            if value is not None:
                prior[[0, 2, 3], :, columns] = np.log(value)
        return replace(self, prior=prior)

    def ignoring(self, idle: Array) -> "Evidence":
        """A copy in which the length scales of the `idle` inputs (k, d) are held at their longest."""
        prior = self.prior.copy()
        prior[[0, 2], :, LENGTHS] = np.where(idle, prior[3, :, LENGTHS], prior[[0, 2], :, LENGTHS])
        return replace(self, prior=prior)

    def borrowing(self, theta: Array) -> "Evidence":
        """A copy in which each output's prior leans towards the variables that matter to the others."""
        prior = self.prior.copy()
        relative = np.clip(theta[:, LENGTHS] - prior[0, :, LENGTHS], -2, 2)
        relative -= relative.mean(axis=1, keepdims=True)
        prior[0, :, LENGTHS] += BORROWING * (relative.sum(axis=0) - relative) / max(len(theta) - 1, 1)
        return replace(self, prior=prior)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """The log densities (k,), up to a constant, and gradients (k, d + 5): equations 5.8 and 5.9."""
        n, (length_scales, roughness, trend, nugget, bend) = self._counts, unpack(theta)
        scaled = self.X * (np.sqrt(5) / length_scales[:, None])
        correlation, slope, rough = self._correlation(scaled, roughness, trend, nugget)
        whitener = inverse_cholesky(correlation, self._gaps)
        stretch = np.log1p(bend[:, None] * self.U)  # the warped outputs are stretch / bend
        white = _less_mean(np.vecdot(whitener, stretch[:, None]) / bend[:, None], whitener)
        variance, misfit = self._variance_and_misfit(white, nugget, stretch.max(axis=1) / bend)
        deviations = (theta - self.prior[0]) / self.prior[1]
        value = (np.log(whitener.diagonal(axis1=1, axis2=2) + ~self.seen) - self.shares * stretch).sum(axis=1)
        value -= (misfit + n * np.log(variance) + np.vecdot(deviations, deviations)) / 2

        # The derivative in a parameter of the correlation C is sum(weights * dC) / 2.
        alpha = white[:, None] @ whitener
        pull = alpha / variance[:, None, None]
        weights = alpha.mT * pull
        weights -= whitener.mT @ whitener
        gradient = -deviations / self.prior[1]
        if rough is not None:
            gradient[:, ROUGHNESS] += np.einsum("kij,kij->k", weights, rough) / 2
        by_terms = weights.reshape(len(theta), -1) @ self.trends.T
        gradient[:, TRENDS] += trend * np.vecdot(self.terms, by_terms[:, None]) / 2
        gradient[:, NUGGET] += self._by_nugget(weights, nugget, misfit)
        self._add_by_bend(gradient[:, BENDING], pull[:, 0], stretch, bend)
        gradient[:, LENGTHS] += _by_length_scales(np.multiply(weights, slope, out=weights), scaled)
        return value, gradient

    @cached_property
    def _counts(self) -> Array:
        return np.asarray(self.seen.sum(axis=1))

    @cached_property
    def _gaps(self) -> Array | None:
        return None if self.seen.all() else ~self.seen

    def _correlation(
        self, scaled: Array, roughness: Array | None, trend: Array, nugget: Array
    ) -> tuple[Array, Array, Array | None]:
        """C (k, n, n) at the `scaled` inputs (k, n, d), the slope of its Matern terms, and the rough one."""
        norms, squared = np.vecdot(scaled, scaled), (-2 * scaled) @ scaled.mT
        squared += norms[:, :, None]
        squared += norms[:, None]
        weight = None if roughness is None else roughness[:, None]
        correlation, slope, rough = smooth_and_rough(squared, np.ones((1, 1)), weight)
        flat = correlation.reshape(len(scaled), -1)
        flat += (trend[:, None] @ self.terms)[:, 0] @ self.trends
        flat[:, :: scaled.shape[1] + 1] += nugget[:, None] * self.weights
        return correlation, slope, rough

    def _variance_and_misfit(self, white: Array, nugget: Array, spans: Array) -> tuple[Array, Array]:
        """The process variance (k,), profiled unless known noise fixes it, and z' K^-1 z under it.

        A strong bend shrinks the `spans` (k,) of the warped outputs, and the least variance with them.
        """
        squares = np.vecdot(white, white)
        least = MIN_VARIANCE * np.where((spans > 0) & (spans < 0.1), 100 * spans**2, 1.0)
        variance = np.where(
            self.noise > 0, self.noise / nugget, squares / np.maximum(self._counts, 1) + least
        )
        return variance, squares / variance

    def _by_nugget(self, weights: Array, nugget: Array, misfit: Array) -> Array:
        """The derivative (k,) in the log nugget. With known noise the nugget also sets the variance."""
        trace = (weights.reshape(len(weights), -1)[:, :: weights.shape[1] + 1] * self.weights).sum(axis=1)
        return (nugget * trace + (self.noise > 0) * (self._counts - misfit)) / 2

    def _add_by_bend(self, gradient: Array, pull: Array, stretch: Array, bend: Array) -> None:
        """Add the derivative in the log bend to `gradient` (k,), through the outputs and the Jacobian."""
        t = bend[:, None] * self.U
        share = t / (1 + t)
        gradient += np.vecdot(pull, stretch - share) / bend
        gradient -= np.vecdot(self.shares, share)

    def maximise(self, start: Array | None = None, max_steps: int | None = None) -> tuple[Array, Array]:
        """The best parameters (k, d + 5) and their log densities (k,), from `start` or the prior median."""
        low, high = self.prior[2:]
        return ascend(
            self,
            self.prior[0] if start is None else np.clip(start, low, high),
            low,
            high,
            first_step=1.0 if start is None else 0.3,
            tolerance=TOLERANCE,
            max_steps=(COLD_STEPS if start is None else WARM_STEPS) if max_steps is None else max_steps,
        )


def _less_mean(white: Array, whitener: Array) -> Array:
    """Whitened outputs (k, n), less their generalised least-squares mean."""
    ones = whitener.sum(axis=2)
    return white - (np.vecdot(ones, white) / (np.vecdot(ones, ones) + 1e-300))[:, None] * ones


def _by_length_scales(sloped: Array, scaled: Array) -> Array:
    """sum(sloped * (a_i - a_j)^2) / 2 for each input (k, d), without forming the differences."""
    return (scaled * (sloped.sum(axis=2)[:, :, None] * scaled - sloped @ scaled)).sum(axis=1)


def unpack(theta: Array) -> tuple[Array, Array | None, Array, Array, Array]:
    """Length scales (k, d), rough weights (k,) if any, trend weights (k, 2), nuggets and bends (k,)."""
    natural = np.exp(theta)
    roughness = natural[:, ROUGHNESS] if natural[0, ROUGHNESS] > 2 * ABSENT[0] else None
    return natural[:, LENGTHS], roughness, natural[:, TRENDS], natural[:, NUGGET], natural[:, BENDING]


def condition(
    X: Array,
    Z: Array,
    theta: Array,
    noise: Array,
    *,
    bowl: float = 0.0,
    cautious: Array | bool = False,
    n_duplicates: Array | int = 0,
    views: tuple[tuple[Array, Lens], ...] = (),
    weights: Array | None = None,
) -> Posterior:
    """The posterior given `Z` (n, k), on the warped scale and NaN where unknown, at the parameters `theta`.

    `n_duplicates` (k,) of the results only repeat others, and so say nothing of the variance. `views` are as
    in `Lensed`, and `weights` as in `Posterior.of`.

    The prior mean of a `cautious` output (k,) is at least its worst result. A search piles up good results,
    and a mean estimated from them would make every unvisited corner look promising.
    """
    length_scales, roughness, trend, nugget, _ = unpack(theta)
    matern = Matern(length_scales, np.ones(len(theta)), trend, roughness, bowl)
    kernel: Kernel = Lensed(matern, views) if views else matern
    unit = Posterior.of(kernel, X, Z, nugget, weights=weights)
    counts = np.isfinite(Z).sum(axis=0) - n_duplicates
    profiled = np.vecdot(unit.innovations, unit.innovations) / np.maximum(counts, 1) + MIN_VARIANCE
    profiled = np.where(counts > 1, profiled, 1.0)
    variance = np.where(noise > 0, noise / nugget, profiled)
    shift = cautious * np.fmax(np.fmax.reduce(Z) - unit.offset, 0)
    innovations = unit.innovations - shift[:, None] * unit.whitener.sum(axis=2)
    std = np.sqrt(variance)[:, None]
    return Posterior(
        kernel.scaled(variance),
        X,
        nugget * variance,
        unit.offset + shift,
        unit.whitener / std[:, None],
        innovations / std,
        len(X),
    )
