"""Models of what the builds of a design give at their worst, as a posterior that the search can use.

An output's worst is its mean over the builds, plus a multiple of its deviation among them, in the worst case.
The mean and the deviation come from two probes of each law, so they are smooth in the design, and smaller at
a broad optimum than at a sharp one. The multiple is made exact at one design, by simulating its builds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import Box
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.surrogate.kernel import Kernel
from pymoo_mei.surrogate.posterior import Posterior, Prediction
from pymoo_mei.surrogate.warp import Warp

# Pearson and Tukey's three points, which give the mean and the variance of most laws: the median, and these
# quantiles with this weight each.
QUANTILES, WEIGHT = (0.05, 0.95), 0.185
USUAL, MOST = 2.0, 6.0  # multiples of the deviation: where the builds do not differ, and at most
LEAST = 1e-7  # a smaller deviation among builds, on the models' scale, is rounding
STEP = 1e-6  # of the difference that gives the slopes of a build's inputs
WORK = 2**21  # covariances that are worked out at a time

Pullback = Callable[[Array, Array, Array | None], Array]


class Moments(NamedTuple):
    """Arrays (c, l, k) for c designs in l cases.

    The `mean` and the deviation `spread` are over the builds. `doubt` is the models' own deviation.
    """

    mean: Array
    spread: Array
    doubt: Array


@dataclass(frozen=True)
class Spread:
    """The posterior of each output's worst among a design's builds, from the posterior `exact` at points.

    `multiples` (2, l, k) of the deviation give the upper and the lower end in each case. An output that is
    `folded` (k,) takes the end that is further from 0 before the `warp`, and any other the upper end.
    """

    exact: Posterior
    scatter: Scatter
    box: Box
    warp: Warp
    folded: Array
    multiples: Array

    @classmethod
    def of(cls, exact: Posterior, scatter: Scatter, box: Box, warp: Warp, folded: Array) -> "Spread":
        """A spread with the USUAL multiples."""
        shape = 1, len(scatter.cases(box.low)), len(folded)
        return cls(
            exact, scatter, box, warp, folded, np.array([USUAL, -USUAL])[:, None, None] * np.ones(shape)
        )

    def at_level(self, x: Array, builds: Array, level: float, cushion: float) -> "Spread":
        """A copy whose ends hold a share `level` of the `builds` (l, s, k) of the design `x` (1, d).

        The ends then go a `cushion` of deviations further.
        """
        mean, spread, _ = (each[0] for each in self.moments(x))
        levels = np.where(self.folded, (1 + level) / 2, level)
        ends = np.stack(
            [
                np.quantile(y, [q, 1 - q], axis=1)
                for y, q in zip(builds.transpose(2, 0, 1), levels, strict=True)
            ],
            -1,
        )
        sides = np.array([1.0, -1.0])[:, None, None]
        sizes = (sides * (ends - mean) + USUAL * LEAST) / (spread + LEAST)
        return replace(self, multiples=sides * (sizes.clip(0, MOST) + cushion))

    def builds(self, x: Array, draws: Array) -> Prediction:
        """The models' means and deviations (l, s, k) for the builds of the design `x` (1, d)."""
        inputs = self.scatter.inputs(self.box, x, draws)[0]
        mean, std = in_blocks(self.exact, inputs)
        return Prediction(mean, std, np.empty(0))

    def moments(self, X: Array) -> Moments:
        """The moments of the designs with inputs `X` (c, d)."""
        size = max(WORK // (self._probes.size + 1) // self.multiples.shape[1] // 8, 1)
        parts = [
            _moments(*in_blocks(self.exact, self.scatter.inputs(self.box, X[i : i + size], self._probes)))[0]
            for i in range(0, max(len(X), 1), size)
        ]
        return Moments(*map(np.concatenate, zip(*parts, strict=True)))

    def ends(self, moments: Moments, margins: Array | float = 0.0) -> tuple[Array, tuple[Array, ...]]:
        """The worst ends (c, k), each `margins` (c, l, k) further out, and the indices that pick them.

        Those are of the side, the design, the case and the output.
        """
        multiples, (c, _, k) = self.multiples[:, None], moments.mean.shape
        ends = moments.mean + multiples * moments.spread + np.array([1, -1])[:, None, None, None] * margins
        costs = np.where(self.folded, np.abs(self.warp.inverse(ends)), ends) if self.folded.any() else ends
        side, case = np.divmod(
            costs.transpose(1, 3, 0, 2).reshape(c, k, self.multiples[..., 0].size).argmax(axis=2),
            costs.shape[2],
        )
        picked = side, np.arange(c)[:, None], case, np.arange(k)
        return ends[picked], picked

    # The rest is what the search asks of a `Posterior`. Pending designs count by their means alone.

    def predict(self, X: Array) -> Prediction:
        moments = self.moments(X)
        ends, picked = self.ends(moments)
        return Prediction(ends, moments.doubt[picked[1:]], np.empty((ends.shape[1], len(X), 0)))

    def predict_with_pullback(self, X: Array) -> tuple[Prediction, Pullback]:
        inputs, moved = np.split(self.scatter.inputs(self.box, np.vstack([X, X + STEP]), self._probes), 2)
        (mean, std, _), by_inputs = self.exact.predict_with_pullback(inputs.reshape(-1, X.shape[1]))
        mean, std = (each.reshape(*inputs.shape[:3], -1) for each in (mean, std))
        moments, offsets = _moments(mean, std)
        ends, picked = self.ends(moments)
        side, _, case, output = picked

        def pullback(d_mean: Array, d_std: Array, d_loadings: Array | None) -> Array:
            d_centre, d_spread, d_doubt = np.zeros((3, *moments.mean.shape))
            d_centre[picked[1:]], d_doubt[picked[1:]] = d_mean, d_std
            d_spread[picked[1:]] = d_mean * self.multiples[side, case, output]
            d_probes = WEIGHT * (d_centre[:, :, None] + (d_spread / moments.spread)[:, :, None] * offsets)
            d_means = np.concatenate([(d_centre - d_probes.sum(axis=2))[:, :, None], d_probes], axis=2)
            d_stds = (d_doubt / moments.doubt)[:, :, None] * std / std.shape[2]
            d_inputs = by_inputs(d_means.reshape(-1, len(output)), d_stds.reshape(-1, len(output)), None)
            return np.asarray((d_inputs.reshape(inputs.shape) * (moved - inputs)).sum(axis=(1, 2)) / STEP)

        return Prediction(ends, moments.doubt[picked[1:]], np.empty((len(output), len(X), 0))), pullback

    def joint(self, X: Array) -> tuple[Array, Array]:
        """Means (c, k) and covariances (k, c, c), with the correlations of the designs' median builds."""
        (mean, std, _), medians = self.predict(X), self.scatter.inputs(self.box, X, self._probes[:1])[:, 0, 0]
        cov = self.exact.joint(medians)[1]
        scales = std.T / np.sqrt(np.maximum(np.einsum("kii->ki", cov), LEAST**2))
        scales = np.minimum(scales, MOST)  # at a result, the correlations are only rounding
        cov *= scales[:, :, None] * scales[:, None]
        np.einsum("kii->ki", cov)[...] = std.T**2
        return mean, cov

    def condition_on_pending(self, X: Array) -> "Spread":
        return replace(self, exact=self.exact.condition_on_pending(X))

    def variance_removed_by_source(self, X: Array) -> Array:
        share = self.exact.variance_removed_by_source(X) / self.exact.predict(X).std ** 2
        return np.asarray(share * self.predict(X).std ** 2)

    def leave_one_out(self, n: int) -> tuple[Array, Array]:
        return self.exact.leave_one_out(n)

    @property
    def X(self) -> Array:
        return self.exact.X

    @property
    def n_observed(self) -> int:
        return len(self.exact.X)

    @property
    def n_source(self) -> int:
        return self.exact.n_source

    @property
    def noise(self) -> Array:
        return 0 * self.exact.noise

    @property
    def kernel(self) -> Kernel:
        return self.exact.kernel

    @cached_property
    def _probes(self) -> Array:
        """Draws (1 + 2t, t): all laws at their medians, then each at its low quantile, then at its high."""
        one = np.eye(len(self.scatter.laws), dtype=bool)
        return self.scatter.at(
            np.vstack([np.full((1, len(one)), 0.5), *(np.where(one, q, 0.5) for q in QUANTILES)])
        )


def in_blocks(posterior: Posterior, inputs: Array) -> tuple[Array, Array]:
    """Means and deviations (..., k) at very many `inputs` (..., d), in bounded memory."""
    flat, k = inputs.reshape(-1, inputs.shape[-1]), len(posterior.noise)
    size = max(WORK // 32 // posterior.innovations.size, 16)
    parts = [posterior.predict(flat[i : i + size])[:2] for i in range(0, len(flat), size)]
    mean, std = np.concatenate([np.empty((2, 0, k)), *parts], axis=1).reshape(2, *inputs.shape[:-1], k)
    return mean, std


def _moments(mean: Array, std: Array) -> tuple[Moments, Array]:
    """The moments from predictions (c, l, 1 + 2t, k) at the probes, with each law's effect taken as its own.

    The second array (c, l, 2t, k) has each probe's offset from the mean effect of its law.
    """
    changes = mean[:, :, 1:] - mean[:, :, :1]
    effects = WEIGHT * np.add(*np.split(changes, 2, axis=2))
    variance = WEIGHT * (changes**2).sum(axis=2) - (effects**2).sum(axis=2)
    moments = Moments(
        mean[:, :, 0] + effects.sum(axis=2), np.sqrt(variance + LEAST**2), np.sqrt((std**2).mean(axis=2))
    )
    return moments, changes - np.concatenate([effects, effects], axis=2)
