"""Laying a scatter over the models, so that the search seeks designs whose builds pass."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.course import shortfalls
from pymoo_mei.search.iteration import Fit
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.spread import Spread
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.rules import Rule
from pymoo_mei.space.sampling import unused
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.posterior import Posterior
from pymoo_mei.surrogate.warp import Warp

# The search keeps this many of an output's deviations among builds beyond what the pass rate needs. That
# leaves room for the models' doubt, so that a design can be shown to pass.
CUSHION = 0.15
DOUBT = 1.645  # the models' deviations by which an evaluated design's worst builds may be worse still
# Beyond a bound nothing can be solved, and a simulator may be singular where a positive variable is 0. So
# the search keeps builds above this share of a positive lower bound.
KEPT = 0.5
N_TRIED = 200  # designs, of which one must keep its distance from the rules


@dataclass(frozen=True)
class AsBuilt:
    """The observations and the fit, with each design standing for the worst of its builds.

    `rules` are those on the variables, each moved in by as much as builds stray.
    """

    data: Observations
    fitted: Fit
    rules: tuple[Rule, ...] = ()

    def narrowed(self, space: DesignSpace) -> DesignSpace:
        """The `space` within the `rules`; or all of it, if they would leave nothing."""
        if not self.rules:
            return space
        within = replace(space, rules=(*space.rules, *self.rules))
        if space.pool is not None:
            rows = space.pool.rows[within.obeys(space.pool.rows)]
            return replace(within, pool=Pool(space.pool.box, rows)) if len(rows) else space
        return (
            within
            if len(unused(within, space.inputs(space.low[None])[:0], N_TRIED, np.random.default_rng(0)))
            else space
        )


def as_built(
    data: Observations, fitted: Fit, space: DesignSpace, scatter: Scatter, ref_point: Array | None
) -> AsBuilt:
    """The `data` and the `fitted` models under the `scatter`. Without any, they stay as they are."""
    if not scatter:
        return AsBuilt(data, fitted)
    models, X = fitted.models, space.inputs(data.rows[data.complete])
    spread = Spread.of(models.posterior, scatter, space, models.warp, models.costs.folded)
    moments, signed = spread.moments(X), fitted.signed.copy()
    margins = np.maximum(DOUBT * moments.doubt - CUSHION * moments.spread, 0)

    def judge(spread: Spread) -> None:
        signed[data.complete] = models.costs.possible(models.warp.inverse(spread.ends(moments, margins)[0]))

    judge(spread)
    target = np.full(data.n_obj, np.inf) if ref_point is None else ref_point
    short = shortfalls(data, models.costs.of(signed), target).max(axis=1)[::-1]
    row = (
        data.rows[::-1][short.argmin()]
        if np.isfinite(short).any()
        else space.at(0.5 + 0 * space.low[None])[0]
    )
    x = space.inputs(row[None])
    builds = spread.builds(x, scatter.draws).mean
    values = scatter.values(space, row, scatter.draws)
    rules = scatter.rules(space)
    level = _level(models, builds, target, [_excesses(rule, values) for rule in rules], scatter.rate)
    judge(spread := spread.at_level(x, builds, level, CUSHION))

    allowed, models = data.allowed.copy(), replace(models, posterior=cast(Posterior, spread))
    if models.failure is not None:
        label = Spread.of(
            models.failure, scatter, space, Warp.spanning(np.zeros((1, 1)), 1), np.zeros(1, bool)
        )
        label = label.at_level(x, label.builds(x, scatter.draws).mean, level, CUSHION)
        allowed[data.complete] &= label.predict(X).mean[:, 0] < 0
        models = replace(models, failure=cast(Posterior, label))
    moved = tuple(_moved_in(rule, space.values(row[None]), values, level) for rule in rules)
    for rule in moved:
        allowed[allowed] = rule.holds(space.values(data.rows[allowed]))
    return AsBuilt(replace(data, allowed=allowed), replace(fitted, models=models, signed=signed), moved)


def trusted_region(scatter: Scatter, space: DesignSpace) -> Array | None:
    """The region (2, d) of inputs whose builds stay above KEPT of a positive lower bound; None for all."""
    region, inputs = np.outer([0.0, 1.0], np.ones(len(space.owners))), np.linspace(0, 0.5, 501)
    for law, draws in zip(scatter.laws, scatter.draws.T, strict=True):
        i, least = law.variable, np.quantile(draws, 0.01)
        if law in scatter.tolerances and not space.discrete[i] and space.low[i] > 0:
            is_kept = law.applied(space.relaxed(i, inputs), least) >= KEPT * space.low[i]
            region[0, space.ordered.searchsorted(i)] = inputs[is_kept.argmax()]
    return region if region[0].any() and space.pool is None else None


def loosened(models: Models, scatter: Scatter, space: DesignSpace) -> Models:
    """Models of ends that every design which passes keeps within its limits, by a wide margin.

    They are the builds' means in the worst case, and a third of the way to the usual ends if the rate is
    high.
    """
    if not scatter:
        return models
    spread = Spread.of(models.posterior, scatter, space, models.warp, models.costs.folded)
    share = 1 / 3 if scatter.rate >= 0.9 else -1.0 * (scatter.rate < 0.7)
    return replace(models, posterior=cast(Posterior, replace(spread, multiples=share * spread.multiples)))


def _level(models: Models, builds: Array, target: Array, of_rules: list[Array], rate: float) -> float:
    """The share of the `builds` (l, s, k) that each output must keep, for a share `rate` to be kept by all.

    It is the same for every output. A build that obeys a constraint is not lost to it, however it ranks.
    """
    limits = np.append(np.where(np.isfinite(target), -np.inf, np.inf), models.limits)
    costs = np.hstack([models.folded(builds).max(axis=0), *of_rules])
    is_over = costs > np.pad(limits, (0, costs.shape[1] - len(limits)))
    ranks = np.transpose([np.sort(column).searchsorted(column) for column in costs.T]) / len(costs)
    return float(max(np.quantile((ranks * is_over).max(axis=1), rate), rate))


def _excesses(rule: Rule, values: Array) -> Array:
    """By how much (s, r) the builds `values` (l, s, v) break a `rule` in their worst case."""
    measures = rule.measures(values.reshape(-1, values.shape[2])).reshape(*values.shape[:2], -1)
    return np.asarray(
        np.nan_to_num(np.maximum(measures - rule.upper, rule.lower - measures), nan=np.inf).max(axis=0)
    )


def _moved_in(rule: Rule, design: Array, values: Array, level: float) -> Rule:
    """The `rule`, moved in by as much as the builds' `values` stray from their `design` (1, v)."""
    strays = rule.measures(values.reshape(-1, values.shape[2])) - rule.measures(design)
    strays = np.nan_to_num(strays).reshape(*values.shape[:2], -1)
    low, high = np.quantile(strays, [1 - level, level], axis=1)
    cushion = CUSHION * strays.std(axis=1)
    return replace(
        rule,
        name=f"{rule.name}, as built",
        lower=rule.lower - (low - cushion).min(axis=0),
        upper=rule.upper - (high + cushion).max(axis=0),
    )
