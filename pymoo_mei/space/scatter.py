"""How the things that are built, and the conditions that they meet, differ from a design.

A *case* is one combination of the listed conditions, with today's values of the given variables. A *build* is
one draw from all the laws. A build passes only if it does in every case.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from math import ceil, log2

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import Box
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.rules import Rule
from pymoo_mei.space.space import DesignSpace

ADDED, RELATIVE, CONDITION = "added", "relative", "condition"
PASS_RATE = 0.95
# So many builds are simulated that this many fail at the pass rate, up to a limit.
N_FAILING, MAX_BUILDS = 50, 2**15


@dataclass(frozen=True)
class Law:
    """How one `variable` scatters. `ppf` turns quantiles into draws.

    A draw is ADDED to the design's value, is RELATIVE to it, or is itself the value of a CONDITION.
    """

    variable: int
    ppf: Callable[[Array], Array]
    kind: str

    def applied(self, values: Array, draws: Array) -> Array:
        """The variable's values in the builds, from the design's `values` and the `draws`. They broadcast."""
        if self.kind == CONDITION:
            return draws + 0 * values
        return values + (draws if self.kind == ADDED else draws * values)


@dataclass(frozen=True)
class Scatter:
    """The `laws` of some variables, and the share `rate` of builds that must pass.

    By variable, `listed` has the conditions and `given` has today's value, both as entries of rows.
    """

    laws: tuple[Law, ...] = ()
    listed: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    given: Mapping[int, float] = field(default_factory=dict)
    rate: float = PASS_RATE

    def __bool__(self) -> bool:
        return bool(self.laws or self.listed or self.given)

    @property
    def tolerances(self) -> list[Law]:
        return [law for law in self.laws if law.kind != CONDITION]

    @property
    def surroundings(self) -> list[int]:
        """The variables that are no part of a design: the conditions and the given ones."""
        return [*self.listed, *self.given, *(law.variable for law in self.laws if law.kind == CONDITION)]

    def without(self, law: Law) -> "Scatter":
        """A copy in which the tolerance `law` is zero. The other laws keep their draws."""
        still = replace(law, ppf=np.zeros_like)
        return replace(self, laws=tuple(still if each is law else each for each in self.laws))

    def at(self, quantiles: Array) -> Array:
        """The draws (s, t) of the t laws at these `quantiles` (s, t)."""
        found = [law.ppf(column) for law, column in zip(self.laws, quantiles.T, strict=True)]
        return np.array(found, dtype=float).reshape(len(self.laws), len(quantiles)).T

    @cached_property
    def draws(self) -> Array:
        """Evenly spread draws (s, t), always the same. The first 2, 4, 8, ... are evenly spread too."""
        if not self.laws:
            return np.empty((1, 0))
        from scipy.stats import qmc

        count = min(2 ** ceil(log2(N_FAILING / min(1 - self.rate, 1 - PASS_RATE))), MAX_BUILDS)
        return self.at(qmc.Sobol(len(self.laws), rng=0).random(count).clip(1e-9, 1 - 1e-9))

    def cases(self, row: Array) -> Array:
        """The design `row` (v,) in each case (l, v)."""
        settings = np.array(list(product(*self.listed.values())))
        rows = np.tile(self.today(row[None]), (len(settings), 1))
        rows[:, list(self.listed)] = settings
        return rows

    def today(self, rows: Array) -> Array:
        """`rows` (c, v) with today's values of the given variables."""
        rows = rows.copy()
        rows[:, list(self.given)] = list(self.given.values())
        return rows

    def values(self, box: Box, row: Array, draws: Array) -> Array:
        """The variables' values (l, s, v) in each case of each build of `row`. They may be beyond bounds."""
        found = np.repeat(box.values(self.cases(row))[:, None], len(draws), axis=1)
        idle = box.idle(row[None])[0]
        for law, column in zip(self.laws, draws.T, strict=True):
            if not idle[law.variable]:
                found[..., law.variable] = law.applied(found[..., law.variable], column)
        return found

    def inputs(self, box: Box, X: Array, draws: Array) -> Array:
        """The models' inputs (c, l, s, d) for each case of each build of the designs with inputs `X`."""
        is_set = np.isin(box.owners, [*self.listed, *self.given])
        cases = np.where(is_set, box.inputs(self.cases(box.low)), X[:, None])
        found = np.repeat(cases[:, :, None], len(draws), axis=2)
        for law, column in zip(self.laws, draws.T, strict=True):
            i, j = law.variable, box.ordered.searchsorted(law.variable)
            values = box.relaxed(i, cases[:, :, j, None])
            built = box.relaxed_inputs(i, law.applied(values, column))
            found[..., j] = (
                built if law.kind == CONDITION else found[..., j] + built - box.relaxed_inputs(i, values)
            )
            if i in box.only_if:
                idle = box.idle(box.rows_at(X))[:, i]
                found[idle, :, :, j] = cases[idle, :, j, None]
        return found

    def rules(self, space: DesignSpace) -> list[Rule]:
        """The rules that builds must obey: the limits on measures that can scatter.

        An equality, such as a mixture's sum, describes the recipe, and no build would meet it.
        """
        limits = [rule for rule in space.rules if rule.is_smooth and (rule.lower < rule.upper).any()]
        return [
            replace(
                rule,
                lower=np.where(rule.lower < rule.upper, rule.lower, -np.inf),
                upper=np.where(rule.lower < rule.upper, rule.upper, np.inf),
            )
            for rule in limits
        ]

    def narrowed(self, space: DesignSpace) -> DesignSpace:
        """The part of the `space` that has today's given values, and only the listed conditions."""
        if self.given:
            space = space.with_fixed(self.today(space.low[None])[0], list(self.given))
        if space.pool is None:
            snaps = {i: partial(_nearest, np.array(entries)) for i, entries in self.listed.items()}
            return replace(space, roundings={**space.roundings, **snaps}) if snaps else space
        rows = space.pool.rows
        for i, entries in self.listed.items():
            rows = rows[np.isin(rows[:, i], entries)]
        return replace(space, pool=Pool(space.pool.box, rows)) if self.listed else space


def _nearest(entries: Array, column: Array) -> Array:
    return np.asarray(entries[np.abs(column[:, None] - entries).argmin(axis=1)])
