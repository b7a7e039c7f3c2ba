"""The initial design: what `sampling` holds, topped up to fill the space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.sampling import Sampling

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import has_result
from pymoo_mei.campaign.variables import Variables
from pymoo_mei.search.sampling import first_occurrences, is_fresh, latin_hypercube, space_filling, topped_up
from pymoo_mei.search.space import DesignSpace

MIN_MODELLED = 2  # results below which no model is fitted


def default_size(space: DesignSpace, budget: float, n_warm: int = 0) -> int:
    """2d + 4: near the paper's 8 for two variables, and enough to tell d length scales apart.

    It takes no more than half of the budget.
    """
    return max(int(min(2 * space.free.sum() + 4, n_warm + budget / 2)), MIN_MODELLED)


@dataclass(frozen=True)
class Start:
    """The user's `sampling`: an operator, or individuals with results and designs to evaluate."""

    operator: Any
    results: list[Individual]
    designs: list[Any]

    @classmethod
    def of(cls, sampling: Any) -> "Start":
        if sampling is None or isinstance(sampling, Sampling):
            return cls(sampling, [], [])
        individuals = [x if isinstance(x, Individual) else Individual(X=x) for x in sampling]
        designs = [i.X for i in individuals if not has_result(i)]
        return cls(None, [i for i in individuals if has_result(i)], designs)

    def rows(self, variables: Variables) -> Array:
        try:
            return variables.rows(self.designs)
        except ValueError as error:
            raise ValueError(f"sampling: {error}") from None


@dataclass(frozen=True)
class InitialDesign:
    """The rows that the user `gave`, and `filling` rows that are used until `size` designs are known."""

    given: Array
    filling: Array
    size: int

    @classmethod
    def of(
        cls,
        problem: Any,
        variables: Variables,
        space: DesignSpace,
        start: Start,
        size: int,
        warm_rows: Array,
        rng: np.random.Generator,
    ) -> "InitialDesign":
        given = _checked(variables, space, start, rng)
        known = space.inputs(np.vstack([warm_rows, given]))
        if start.operator is not None:
            drawn = variables.rows(i.X for i in start.operator.do(problem, size, random_state=rng))
            drawn = np.clip(np.where(space.discrete, drawn.round(), drawn), space.low, space.high)
            return cls(given, topped_up(space, space.repaired(drawn, rng), size, rng), size)
        if len(known):
            return cls(given, space_filling(space, size - len(known), known, rng), size)
        return cls(given, latin_hypercube(space, size, rng), size)

    def left(self, space: DesignSpace, tried: Array, n_known: int) -> Array:
        """The rows still to go out, with `tried` out or done and `n_known` designs that count."""
        taken = space.inputs(tried[space.representable(tried)])
        given, filling = (rows[is_fresh(space.inputs(rows), taken)] for rows in (self.given, self.filling))
        return np.vstack([given, filling[: max(self.size - n_known - len(given), 0)]])


def _checked(variables: Variables, space: DesignSpace, start: Start, rng: np.random.Generator) -> Array:
    rows = start.rows(variables)
    if space.repair is not None and len(rows) and np.isfinite(rows).all():
        rows = space.repaired(rows, rng)
    outside = np.flatnonzero(~space.contains(rows))
    if len(outside):
        raise ValueError(
            f"sampling: the design {start.designs[outside[0]]} breaks the bounds or types of the "
            "variables. Leave it out, or hand it in with its result."
        )
    return rows[first_occurrences(space.inputs(rows))]
