"""Narrowing one search to a region of the inputs: away from the bounds, or round a cluster of results."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.iteration import fit_models
from pymoo_mei.search.observations import Observations
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.fit import Process
from pymoo_mei.surrogate.lens import Lens
from pymoo_mei.surrogate.models import Models

NEAR_BOUND = 0.15  # of a range: from this near to a bound, a design may go all the way
# Results have piled up if the nearest 2d + 4 lie within the first share of the variables' ranges, as a root
# mean square, and some output varies among them by less than the second share of its own.
PILE, FINE = 0.5, 0.02
NARROWEST = 0.3  # no side of a close-up is shorter than this share of the typical one
N_CANDIDATES = 128


def short_of_bounds(space: DesignSpace, leader: Array, share: float) -> Array:
    """The region (2, d) that leaves a `share` of the way from the inputs `leader` to each bound of a real.

    Models are least sure in the corners, which draws a search there. But a corner tells little of the inside,
    and it is where simulators fail and outputs grow without limit.
    """
    gaps = np.array([leader, 1 - leader]).clip(0, 1)
    gaps *= share * (gaps > NEAR_BOUND) * _reals(space)
    return np.array([gaps[0], 1 - gaps[1]])


def inside(space: DesignSpace, rows: Array, region: Array, rng: np.random.Generator) -> Array:
    """`rows`, each moved into the `region` if the space admits that."""
    moved = space.moved(rows, space.inputs(rows).clip(*region), rng)
    return np.where(space.admits(moved)[:, None], moved, rows)


class CloseUp(NamedTuple):
    """The `models` of the results in a `region` (2, d), and `candidates` within it."""

    models: Models
    region: Array
    candidates: Array


@dataclass(frozen=True)
class Zoom:
    """Fits models to the results near one design.

    Models of all results are scaled to the outputs' whole ranges. The goal may hang on differences that are
    a millionth of those, which they take for noise.
    """

    data: Observations
    space: DesignSpace
    process: Process
    _found: dict[bytes, CloseUp | None] = field(default_factory=dict)

    def around(self, centre: Array, whole: Models, rng: np.random.Generator) -> CloseUp | None:
        """The close-up round the inputs `centre` (d,), if results have piled up there."""
        if centre.tobytes() not in self._found:
            self._found[centre.tobytes()] = self._close_up(centre, whole, rng)
        return self._found[centre.tobytes()]

    def _close_up(self, centre: Array, whole: Models, rng: np.random.Generator) -> CloseUp | None:
        space, (X, Y, weights), reals = self.space, self.data.training(self.space), _reals(self.space)
        if len(X) < 1.5 * space.n_enough or not reals.any():
            return None
        offsets = np.abs(X - centre)
        half = offsets[np.vecdot(offsets, offsets).argsort(kind="stable")[: space.n_enough]].max(axis=0)
        typical = np.sqrt(np.mean(half[reals] ** 2))
        if not 0 < typical < PILE:
            return None
        half = np.maximum(half, NARROWEST * typical) * (1 + 1e-9)
        region = np.where(reals, [centre - half, centre + half], [[0.0], [1.0]]).clip(0, 1)
        near = ((offsets <= half) | ~reals).all(axis=1)
        if (region[1] <= region[0]).any() or np.isfinite(Y[near]).sum(axis=0).min() < space.n_enough // 2:
            return None
        own, ranges = (np.fmax.reduce(each) - np.fmin.reduce(each) for each in (Y[near], Y))
        if not ((own > 0) & (own < FINE * ranges)).any():
            return None
        process, lens = replace(self.process, calibrated=False), Lens(space.growth).zoomed(*region)
        models, _, trouble = fit_models(
            X[near], Y[near], weights[near], self.data, space, process, None, None, rng, lens=lens
        )
        if trouble:
            return None
        sizes = np.ptp(region, axis=0) * 10 ** rng.uniform(-3, 0, (N_CANDIDATES, 1)) * reals
        inputs = (centre + sizes * rng.standard_normal(sizes.shape)).clip(*region)
        rows = space.projected_and_repaired(space.rows_at(inputs), rng)
        return CloseUp(replace(models, failure=whole.failure), region, rows[space.admits(rows)])


def _reals(space: DesignSpace) -> Array:
    """Mask (d,) of the inputs that can take any value in [0, 1]."""
    return np.asarray(~space.discrete[space.owners] & (np.arange(len(space.owners)) < len(space.ordered)))
