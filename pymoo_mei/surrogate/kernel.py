"""Covariance functions, for a stack of k outputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.lens import Lens

# The rough term is exponential, so it has detail at every scale. This is its rate over the Matern term's,
# and the width over which its cusp is rounded off, to give it a gradient.
RATE, CUSP = 0.63, 0.01

# Maps gradients in the covariances (k, a, b) and in the variances (k, a) to one in A (a, d).
KernelPullback = Callable[[Array, Array], Array]
# Maps inputs A (a, d) to their covariances with fixed inputs B, their variances and the pullback.
Section = Callable[[Array], tuple[Array, Array, KernelPullback]]


class Kernel(Protocol):
    """The covariance functions of k independent outputs."""

    def against(self, B: Array) -> Section:
        """The kernel as a function of its first argument. Work on `B` (b, d) is done once."""

    def scaled(self, factor: Array) -> "Kernel":
        """The kernel with each output's covariances times its `factor` (k,)."""


@dataclass(frozen=True)
class Matern:
    """Matern 5/2, a rough term and a trend: variance (M(r) + w E(r) + (t_1 u.v + t_2 Q) / d).

    Here M(r) = (1 + r + r^2 / 3) exp(-r), E(r) = exp(CUSP - sqrt(CUSP^2 + (RATE r)^2)),
    r = sqrt(5) |(a - b) / length_scale|, u = 2a - 1, v = 2b - 1 and Q = u^2.v^2 + bowl |u|^2 |v|^2.
    The last term is a curvature that all inputs share, so it is learnt from far fewer results than inputs.
    """

    length_scales: Array  # (k, d)
    variance: Array  # (k,)
    trend: Array  # (k, 2): t_1 and t_2
    roughness: Array | None = None  # (k,): w
    bowl: float = 0.0

    def scaled(self, factor: Array) -> "Matern":
        return replace(self, variance=self.variance * factor)

    def taking(self, outputs: Array) -> "Matern":
        """The kernel of only these `outputs`."""
        roughness = None if self.roughness is None else self.roughness[outputs]
        return Matern(
            self.length_scales[outputs], self.variance[outputs], self.trend[outputs], roughness, self.bowl
        )

    def against(self, B: Array) -> Section:
        # Both r^2 and the trend are linear in A's powers, so each is one matrix product.
        d, other = B.shape[1], powers(B)
        rates = 1.25 / self.length_scales**2
        to_square = np.empty((len(rates), 2 * d + 1, len(B)))
        to_square[:, :d] = -2 * rates[:, :, None] * other.T[:d]
        to_square[:, d:-1] = rates[:, :, None]
        to_square[:, -1] = rates @ other.T[d:-1]
        weights = np.zeros((len(rates), 2 * d + 1))
        weights[:, :-1] = np.repeat(self.trend * self.variance[:, None] / d, d, axis=1)
        to_trend = weights[:, :, None] * other.T
        to_trend[:, d:-1] += self.bowl * to_trend[:, d:-1].sum(axis=1, keepdims=True)
        variance, shared = self.variance[:, None], self.bowl * weights[:, d, None]
        rough = None if self.roughness is None else variance * self.roughness[:, None]

        def section(A: Array) -> tuple[Array, Array, KernelPullback]:
            own = powers(A)
            K, slope, _ = smooth_and_rough(own @ to_square, variance, rough)
            K += own @ to_trend
            squares = own[:, d:-1].sum(axis=1)

            def pullback(d_K: Array, d_variances: Array) -> Array:
                d_own = (d_K @ to_trend.mT - (d_K * slope) @ to_square.mT / 2).sum(axis=0)
                d_own += 2 * own * (d_variances.T @ weights)
                d_own[:, d:-1] += 2 * squares[:, None] * (d_variances.T @ shared)
                return 2 * d_own[:, :d] + 4 * own[:, :d] * d_own[:, d:-1]

            stationary = variance if rough is None else variance + rough
            return K, stationary + weights @ (own * own).T + shared * squares**2, pullback

        return section


@dataclass(frozen=True)
class Lensed:
    """A Matern `kernel` whose outputs see the inputs through lenses. A view is a mask (k,) and a lens."""

    kernel: Matern
    views: tuple[tuple[Array, Lens], ...]

    def scaled(self, factor: Array) -> "Lensed":
        return replace(self, kernel=self.kernel.scaled(factor))

    def against(self, B: Array) -> Section:
        parts = [(own, lens, self.kernel.taking(own).against(lens(B)[0])) for own, lens in self.views]
        k = len(self.kernel.variance)

        def section(A: Array) -> tuple[Array, Array, KernelPullback]:
            K, variances, chains = np.empty((k, len(A), len(B))), np.empty((k, len(A))), []
            for own, lens, part in parts:
                seen, slopes = lens(A)
                K[own], variances[own], by_seen = part(seen)
                chains.append((own, by_seen, slopes))

            def pullback(d_K: Array, d_variances: Array) -> Array:
                return np.add.reduce([f(d_K[own], d_variances[own]) * slopes for own, f, slopes in chains])

            return K, variances, pullback

        return section


@dataclass(frozen=True)
class Linked:
    """The kernel of y = scale s + discrepancy, where the first `n_source` rows of B are of the source s.

    The discrepancy is the sum of a constant, of a process like s and of the `others`. Arrays are (k,).
    """

    source: Kernel
    n_source: int
    scale: Array
    alike: Array  # the weight of the source's kernel in the discrepancy
    constant: Array
    others: tuple[Kernel, ...]
    source_noise: Array
    factor: Array  # on everything

    def scaled(self, factor: Array) -> "Linked":
        return replace(self, factor=self.factor * factor)

    def against(self, B: Array) -> Section:
        n, factor = self.n_source, self.factor[:, None]
        own, constant = factor * (self.scale**2 + self.alike)[:, None], factor * self.constant[:, None]
        weights = np.where(np.arange(len(B)) < n, factor * self.scale[:, None], own)[:, None]
        source = self.source.against(B)
        others = [each.scaled(self.factor).against(B[n:]) for each in self.others]

        def section(A: Array) -> tuple[Array, Array, KernelPullback]:
            (K, variances, by_source), rest = source(A), [each(A) for each in others]
            K *= weights
            K[:, :, n:] += constant[:, None] + sum(each[0] for each in rest)

            def pullback(d_K: Array, d_variances: Array) -> Array:
                by_rest = sum(each[2](d_K[:, :, n:], d_variances) for each in rest)
                return by_source(d_K * weights, d_variances * own) + by_rest

            return K, own * variances + constant + sum(each[1] for each in rest), pullback

        return section

    def of_source(self, A: Array, B: Array) -> tuple[Array, Array, Array]:
        """For source results at `A`: their covariances with `B` (k, a, b) and with y(A), and variances."""
        K, variances, _ = self.source.against(B)(A)
        factor, scale = self.factor[:, None], self.scale[:, None]
        weights = factor * np.where(np.arange(len(B)) < self.n_source, 1.0, scale)
        return (
            K * weights[:, None],
            factor * scale * variances,
            factor * (variances + self.source_noise[:, None]),
        )


def length_scales(kernel: Kernel) -> Array | None:
    """The length scales (k, d) of a kernel built on `Matern`, or else None.

    An output that follows a source has the source's.
    """
    if isinstance(kernel, Lensed):
        return kernel.kernel.length_scales
    if not isinstance(kernel, Linked):
        return kernel.length_scales if isinstance(kernel, Matern) else None
    theirs, own = length_scales(kernel.source), length_scales(kernel.others[-1]) if kernel.others else None
    return theirs if theirs is None or own is None else np.where(kernel.scale[:, None] > 0, theirs, own)


def powers(X: Array) -> Array:
    """The columns u, u^2 and 1, with u = 2x - 1: (n, 2d + 1)."""
    u = 2 * X - 1
    return np.concatenate([u, u * u, np.ones((len(X), 1))], axis=1)


def smooth_and_rough(
    squared: Array, variance: Array, rough: Array | None
) -> tuple[Array, Array, Array | None]:
    """The sum of the Matern and the rough term at r^2, its slope, and the rough term alone.

    `variance` and `rough` (k, 1) are the two terms' variances. The slope is as in `matern_and_slope`.
    """
    if rough is None:
        return *matern_and_slope(squared, variance[:, None]), None
    distance = squared * RATE**2
    distance += CUSP**2
    np.sqrt(np.abs(distance, out=distance), out=distance)
    term = np.exp(-distance)
    term *= np.exp(CUSP) * rough[:, None]
    K, slope = matern_and_slope(squared, variance[:, None])
    K += term
    distance /= RATE**2
    slope += np.divide(term, distance, out=distance)
    return K, slope, term


def matern_and_slope(squared: Array, variance: Array | float) -> tuple[Array, Array]:
    """The Matern term K at r^2, which is overwritten, and -K'(r) / r, which is smooth at 0.

    Rounding in an expanded r^2 does no harm, since K is smooth in it.
    """
    r = np.sqrt(np.abs(squared, out=squared))
    decay = np.exp(-r)
    decay *= variance / 3
    r += 1
    slope = np.multiply(r, decay, out=r)
    squared *= decay
    squared += np.multiply(slope, 3, out=decay)
    return squared, slope
