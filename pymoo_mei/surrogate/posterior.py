"""The posterior of a stack of Gaussian processes (Rasmussen and Williams, algorithm 2.1)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.kernel import Kernel, KernelPullback, Linked, Section
from pymoo_mei.surrogate.linalg import inverse_cholesky

# Posterior variances are differences, and mere rounding below this share of the prior variance.
VARIANCE_FLOOR = 1e-13
# Least noise of a held design, as such a share. Held designs may all but coincide with known ones,
# and each would otherwise multiply the rounding errors of the last.
HELD_NUGGET = 1e-9
# Rows of a covariance that are worked out at a time, since each takes several times its own memory.
BLOCK = 256

# Once glibc has freed a block of some size, up to 32 MB, it keeps smaller ones for reuse. Without this, the
# arrays of each large prediction come fresh from the system, which takes a quarter of the time.
np.empty(4_000_000)


class Prediction(NamedTuple):
    """The posterior at c designs: Y(x) = mean + loadings . z + std e.

    z are the held designs' standard normal innovations, and e is x's own.
    """

    mean: Array  # (c, k)
    std: Array  # (c, k)
    loadings: Array  # (k, c, h): x's row of the Cholesky factor of the batch "held, then x"


class Known(Protocol):
    """Exact values for the outputs in some `columns` (j,), in place of their means."""

    @property
    def columns(self) -> Array: ...

    def __call__(self, X: Array) -> tuple[Array, Callable[[], Array]]:
        """The values (c, j) at `X`, and a function for their slopes (c, j, d)."""


@dataclass(frozen=True)
class Posterior:
    """k processes conditioned on n results and h held designs. Conditioning further returns a new one."""

    kernel: Kernel
    X: Array  # (n + h, d)
    noise: Array  # (k,) variances
    offset: Array  # (k,) constant prior means
    whitener: Array  # (k, n + h, n + h): inverse Cholesky factor of the covariance at X
    innovations: Array  # (k, n + h): whitener (y - offset), and 0 for held designs
    n_observed: int
    n_source: int = 0  # the first of them are a related source's, as a `Linked` kernel knows
    known: Known | None = None

    @classmethod
    def of(
        cls,
        kernel: Kernel,
        X: Array,
        Y: Array,
        noise: Array,
        offset: Array | None = None,
        weights: Array | None = None,
    ) -> "Posterior":
        """Condition on `Y` (n, k) at `X` (n, d), NaN where unknown. No `offset` means an estimated one.

        Each result's variance is the `noise` times its entry in any `weights` (n, k).
        """
        section, K = kernel.against(X), np.empty((len(noise), len(X), len(X)))
        for start in range(0, len(X), BLOCK):
            K[:, start : start + BLOCK] = section(X[start : start + BLOCK])[0]
        np.einsum("kii->ki", K)[...] += noise[:, None] * (1.0 if weights is None else weights.T)
        gaps = np.isnan(Y.T)
        whitener = inverse_cholesky(K, gaps if gaps.any() else None)
        ones, white = whitener.sum(axis=2), (whitener @ np.nan_to_num(Y).T[:, :, None])[:, :, 0]
        if offset is None:
            offset = (ones * white).sum(axis=1) / ((ones * ones).sum(axis=1) + 1e-300)
        return cls(kernel, X, noise, offset, whitener, white - offset[:, None] * ones, len(X))

    def predict(self, X: Array) -> Prediction:
        """Predict at `X` (c, d)."""
        return self.predict_with_pullback(X)[0]

    def predict_with_pullback(
        self, X: Array
    ) -> tuple[Prediction, Callable[[Array, Array, Array | None], Array]]:
        """The prediction at `X`, and a function from gradients in its fields to the gradient in `X`."""
        K, prior, kernel_pullback = self._section(X)
        V = K @ self.whitener.mT
        std = np.sqrt(np.maximum(prior - np.vecdot(V, V), VARIANCE_FLOOR * prior))
        mean, by_known = self._mean(X, V)

        def pullback(d_mean: Array, d_std: Array, d_loadings: Array | None) -> Array:
            ratio = d_std.T / std
            d_V = d_mean.T[:, :, None] * self.innovations[:, None] - ratio[:, :, None] * V
            if d_loadings is not None:
                d_V[: len(d_loadings), :, self.n_observed :] += d_loadings
            return kernel_pullback(d_V @ self.whitener, ratio / 2) + by_known(d_mean)

        return Prediction(mean, std.T, V[:, :, self.n_observed :]), pullback

    def joint(self, X: Array) -> tuple[Array, Array]:
        """Mean (c, k) and covariance (k, c, c) at `X`."""
        return self.joint_with_pullback(X)[:2]

    def joint_with_pullback(self, X: Array) -> tuple[Array, Array, Callable[[Array, Array], Array]]:
        """As `joint`, and a function from gradients in the mean and (symmetric) covariance to that in `X`."""
        V, cov, _, kernel_pullback = self._whitened_and_covariance(X)
        mean, by_known = self._mean(X, V)

        def pullback(d_mean: Array, d_cov: Array) -> Array:
            d_V = d_mean.T[:, :, None] * self.innovations[:, None] - 2 * d_cov @ V
            d_K = np.concatenate([d_V @ self.whitener, 2 * d_cov], axis=2)
            return kernel_pullback(d_K, np.zeros(d_K.shape[:2])) + by_known(d_mean)

        return mean, cov, pullback

    def condition_on_pending(self, X: Array) -> "Posterior":
        """Condition on results at `X` that equal their means: the variance falls, the mean stays."""
        return self._extended(X, None)

    def given(self, X: Array, Y: Array, weights: Array | float = 1.0) -> "Posterior":
        """Condition on further results `Y` (c, k) at `X`, NaN where unknown, with `weights` as in `of`."""
        return replace(self._extended(X, Y, weights), n_observed=len(self.X) + len(X))

    def variance_removed_by_source(self, X: Array) -> Array:
        """The variance (c, k) at `X` that a result of the related source there would remove."""
        assert isinstance(self.kernel, Linked)
        K, shared, variances = self.kernel.of_source(X, self.X)
        U, V = K @ self.whitener.mT, self._section(X)[0] @ self.whitener.mT
        left = np.maximum(variances - np.vecdot(U, U), HELD_NUGGET * variances)
        return np.asarray(((shared - np.vecdot(U, V)) ** 2 / left).T)

    def scaled(self, factor: Array) -> "Posterior":
        """A copy with all deviations times `factor` (k,), and the same means."""
        return replace(
            self,
            kernel=self.kernel.scaled(factor**2),
            noise=self.noise * factor**2,
            whitener=self.whitener / factor[:, None, None],
            innovations=self.innovations / factor[:, None],
        )

    def leave_one_out(self, n: int) -> tuple[Array, Array]:
        """Leave-one-out errors (n, k), observed less predicted, and their deviations (equation 5.12).

        They are among the first `n` results that are not a source's.
        """
        own = slice(self.n_source, self.n_source + n)
        whitener = self.whitener[:, own, own]
        precision = np.einsum("kij,kij->jk", whitener, whitener)
        precision[precision == 0] = np.nan  # an output that was not measured
        weights = np.einsum("kij,ki->jk", whitener, self.innovations[:, own])
        return weights / precision, precision**-0.5

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_section"}

    @cached_property
    def _section(self) -> Section:
        return self.kernel.against(self.X)

    def _extended(self, X: Array, Y: Array | None, weights: Array | float = 1.0) -> "Posterior":
        """A copy that is also conditioned on `Y` at `X`, or on the means there if `Y` is None."""
        (k, n), h = self.innovations.shape, len(X)
        V, cov, prior, _ = self._whitened_and_covariance(X)
        diagonal = np.einsum("kii->ki", cov)
        diagonal[...] = np.abs(diagonal) + np.maximum(
            self.noise[:, None] * np.transpose(weights), HELD_NUGGET * prior
        )
        whitener, new = np.zeros((k, n + h, n + h)), np.zeros((k, h))
        whitener[:, :n, :n] = self.whitener
        whitener[:, n:, n:] = corner = inverse_cholesky(cov, None if Y is None else np.isnan(Y.T))
        whitener[:, n:, :n] = -(corner @ V) @ self.whitener
        if Y is not None:
            new = np.vecdot(corner, np.nan_to_num(Y - self._mean(X, V)[0]).T[:, None])
        innovations = np.hstack([self.innovations, new])
        return replace(self, X=np.vstack([self.X, X]), whitener=whitener, innovations=innovations)

    def _mean(self, X: Array, V: Array) -> tuple[Array, Callable[[Array], Array | float]]:
        """The means, and the known outputs' part of the chain rule."""
        mean, known = np.vecdot(V, self.innovations[:, None]).T + self.offset, self.known
        if known is None:
            return mean, lambda d_mean: 0.0
        mean[:, known.columns], slopes = known(X)
        return mean, lambda d_mean: np.einsum("cj,cjd->cd", d_mean[:, known.columns], slopes())

    def _whitened_and_covariance(self, X: Array) -> tuple[Array, Array, Array, KernelPullback]:
        """At `X`: whitened cross-covariances, posterior covariance, prior variances and the pullback."""
        K, prior, pullback = self.kernel.against(np.vstack([self.X, X]))(X)
        V = K[:, :, : len(self.X)] @ self.whitener.mT
        cov = K[:, :, len(self.X) :] - V @ V.mT
        np.einsum("kii->ki", cov)[...] += VARIANCE_FLOOR * prior
        return V, cov, prior, pullback
