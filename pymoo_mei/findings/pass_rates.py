"""The share of a design's builds that meet everything, by the calibrated models."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.knowledge import Knowledge
from pymoo_mei.definition.goals import Goals
from pymoo_mei.search.spread import in_blocks
from pymoo_mei.space.matching import same_designs
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.surrogate.models import Models

TAIL = 0.05  # on each side of an interval
N_TRUTHS = 400  # ways in which the models may be wrong, that are drawn for an interval
SURE = 1e-5  # a chance this near to 0 or to 1 is taken for that
MIN_FALL, MAX_FALL = 0.02, 0.9  # below a lower bound, as shares of it: the least and the most that count
FAILURE = "the simulator"


class PassRate(NamedTuple):
    """The share of builds that are `expected` to meet everything, and the ends of its 90% interval."""

    expected: Any
    low: Any
    high: Any

    def squeezed(self) -> "PassRate":
        """These rates of several designs as they are, or those of one as plain numbers."""
        return PassRate(*(float(each[0]) for each in self)) if len(self.expected) == 1 else self


@dataclass(frozen=True)
class Builds:
    """What the models say of s builds of one design, in l cases.

    `signed` (l, s, k) are the outputs' medians. `chances` (l, s, r) are those that each of r requirements is
    met. These are the k goals, and then the `others`: that the simulator works, and the rules.
    """

    signed: Array
    chances: Array
    others: list[str]

    @classmethod
    def of(cls, known: Knowledge, scatter: Scatter, row: Array, count: int | None = None) -> "Builds":
        """The first `count` builds of the design `row` (v,), or all that the `scatter` draws."""
        space, models, data, draws = (
            known.space,
            known.claim_models(),
            known.observations(),
            scatter.draws[:count],
        )
        inputs, values = (
            scatter.inputs(space, space.inputs(row[None]), draws)[0],
            scatter.values(space, row, draws),
        )
        limits = np.array([goal.most_cost for goal in known.ledger.goals.each])
        mean, std = in_blocks(models.posterior, inputs)
        std = np.hypot(std, _doubt_beyond(known, row, inputs, values, mean))
        signed, chances = (
            models.costs.possible(models.warp.inverse(mean)),
            _chances(models, mean, std, limits),
        )
        chances[..., data.counts() < 2] = 0.0

        flat, exact = values.reshape(-1, len(row)), np.zeros(signed.shape, dtype=bool)
        if data.known is not None:
            rows = np.repeat(scatter.cases(row), len(draws), axis=0)
            found = data.known.signed(rows, flat - space.values(rows))
            signed[..., data.known.columns] = found.reshape(*values.shape[:2], -1)
            exact[..., data.known.columns] = True
        if not scatter.laws:  # a case that was solved needs no model
            for case, same in enumerate(same_designs(space, scatter.cases(row), data.rows)):
                for i in (i for i in same if data.complete[i]):
                    signed[case, 0], exact[case, 0] = known.signed()[i], data.noise == 0
        chances = np.where(exact, models.costs.of(signed) <= limits, chances)

        others = {rule.name: rule.holds(flat).reshape(*values.shape[:2], 1) for rule in scatter.rules(space)}
        if models.failure is not None:
            mean, std = in_blocks(models.failure, inputs)
            others[FAILURE] = ndtr(-mean / std)
        return cls(signed, np.concatenate([chances, *others.values()], axis=2), list(others))

    def expected(self, first: int = 0) -> float:
        """The share of builds that are expected to meet the requirements from the `first` on."""
        return float(self.chances[..., first:].prod(axis=(0, 2)).mean())

    def worst(self, goals: Goals, rate: float) -> Array:
        """The signed outputs (k,) that a share `rate` of the builds do no worse than, in any case."""
        costs, columns = goals.costs.of(self.signed), np.arange(len(goals.each))
        builds = costs.max(axis=0).argsort(axis=0)[math.ceil(rate * costs.shape[1]) - 1]
        return np.asarray(self.signed[costs[:, builds, columns].argmax(axis=0), builds, columns])

    def failing(self) -> Array:
        """The share (r,) of builds that are expected to miss each requirement."""
        return np.asarray(1 - self.chances.prod(axis=0).mean(axis=0))

    def rate(self, first: int = 0) -> PassRate:
        """As `expected`, with an interval.

        A model is taken to err alike for all builds, which is the cautious assumption: it gives the widest
        interval. That is widened by the error of counting on a sample.
        """
        chances, expected = np.hstack(list(self.chances[..., first:])), self.expected(first)
        least, count = chances.min(axis=1, initial=1.0), len(chances)
        open_ = chances[(least > SURE) & (least < 1 - SURE)]
        passes, rng = np.ones((N_TRUTHS, len(open_)), dtype=bool), np.random.default_rng(0)
        for column in open_.T[open_.min(axis=0, initial=1.0) < 1 - SURE]:
            passes &= (rng.permutation(N_TRUTHS)[:, None] + 0.5) / N_TRUTHS < column
        shares = (passes.sum(axis=1) + (least >= 1 - SURE).sum()) / count
        low, high = np.quantile(shares, [TAIL, 1 - TAIL], method="inverted_cdf")
        if count > 1:
            sampled = _wilson(expected, count)
            low, high = (
                expected + side * np.hypot(max(side * (end - expected), 0), other - expected)
                for side, end, other in zip((-1, 1), (low, high), sampled, strict=True)
            )
        elif low == 1:  # without laws a design passes or it does not, and here the interval leaves no doubt
            return PassRate(expected, expected, 1.0)
        return PassRate(expected, float(np.clip(low, 0, expected)), float(np.clip(high, expected, 1)))


def pass_rates(known: Knowledge, scatter: Scatter, rows: Array) -> PassRate:
    """The pass rates of the designs `rows` (c, v), as arrays (c,)."""
    with known.threads():
        rates = [Builds.of(known, scatter, row).rate() for row in rows]
    return PassRate(*np.reshape(rates, (-1, 3)).T)


def _doubt_beyond(known: Knowledge, row: Array, inputs: Array, values: Array, mean: Array) -> Array:
    """A further deviation (l, s, k) for builds of `row` that lie far below a positive lower bound.

    The models go on there almost in a straight line. If a variable falls by a share u, that errs on its
    reciprocal by u / (1 - u) times the change. An idle variable's default is no such fall.
    """
    space, idle = known.space, known.space.idle(row[None])[0]
    low, doubt = np.where(idle, 0.0, space.value_bounds[0]), np.zeros(mean.shape)
    falls = (
        np.divide(low - values, low, out=np.zeros(values.shape), where=low > 0).max(axis=2).clip(0, MAX_FALL)
    )
    if (is_far := falls > MIN_FALL).any():
        within = np.where(idle[space.owners], inputs[is_far], inputs[is_far].clip(0))
        changes = mean[is_far] - in_blocks(known.claim_models().posterior, within)[0]
        doubt[is_far] = np.abs(changes) * (falls / (1 - falls))[is_far, None]
    return doubt


def _chances(models: Models, mean: Array, std: Array, limits: Array) -> Array:
    """The chances (..., k) that outputs of this `mean` and `std` cost no more than their `limits` (k,)."""
    costs, most = models.costs, limits + models.costs.slack
    edges = np.array([np.where(costs.folded, -most, -np.inf), most])
    # What lies beyond an output's bounds counts as on them.
    edges = np.where([edges[0] <= costs.low, edges[1] >= costs.high], [[-np.inf], [np.inf]], edges)
    is_finite = np.isfinite(edges)
    low, high = np.where(is_finite, models.warp.forward(np.where(is_finite, edges, 0)), edges)
    is_possible = (most >= costs.low) & (edges[0] <= costs.high)
    return np.asarray((ndtr((high - mean) / std) - ndtr((low - mean) / std)) * is_possible)


def _wilson(share: float, count: int) -> Array:
    """The ends (2,) of Wilson's interval for a `share` among `count` draws."""
    z2 = ndtri(TAIL) ** 2 / count
    half = np.sqrt(z2 * share * (1 - share) + z2**2 / 4)
    return np.asarray((share + z2 / 2 + np.array([-half, half])) / (1 + z2))
