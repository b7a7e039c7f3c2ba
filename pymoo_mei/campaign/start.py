"""The initial design: what `sampling` holds, topped up to fill the space."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.sampling import Sampling

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import COST, has_result, said_kind
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.variables import Variables
from pymoo_mei.space.exclusions import counted, reasons
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.sampling import (
    centred_design,
    even_design,
    first_occurrences,
    is_fresh,
    space_filling,
    topped_up,
)
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.targeting.strategies import N_FIRST

MIN_MODELLED = 2  # results below which no model is fitted


def small_size(batch_size: int, n_warm: int) -> int:
    """Of a small start, `n_warm` results included: just enough for the models, but never part of a batch."""
    if batch_size == 1:
        return N_FIRST
    return MIN_MODELLED if n_warm >= MIN_MODELLED else n_warm + batch_size


def fixed_size(space: DesignSpace, budget: float, n_warm: int = 0) -> int:
    """Of a design that fills the space. 2d + 4: near the paper's 8 for two variables.

    That is enough to tell d length scales apart. It takes no more than half of the budget.
    """
    return max(int(min(space.n_enough, n_warm + budget / 2)), MIN_MODELLED)


@dataclass(frozen=True)
class Start:
    """The user's `sampling`: an operator, or individuals with results and designs to evaluate.

    `related` are the results of a similar problem.
    """

    operator: Any
    results: list[Individual]
    designs: list[Any]
    related: list[Individual]

    @classmethod
    def of(cls, sampling: Any, related: Any, problem: Any, variables: Variables) -> "Start":
        related = [] if related is None else _related(related, problem, variables)
        if sampling is None or isinstance(sampling, Sampling):
            return cls(sampling, [], [], related)
        if labelled.is_frame(sampling):
            sampling = _individuals("sampling", sampling, problem, variables)
        individuals = [x if isinstance(x, Individual) else Individual(X=x) for x in sampling]
        designs = [i.X for i in individuals if not has_result(i)]
        return cls(None, [i for i in individuals if has_result(i)], designs, related)

    def rows(self, variables: Variables) -> Array:
        try:
            return variables.rows(self.designs)
        except ValueError as error:
            raise ValueError(f"sampling: {error}") from None


@dataclass(frozen=True)
class InitialDesign:
    """The rows that the user `gave`, and `filling` rows that are used until `size` designs are known.

    A small start is the default strategy's own. Any other is fixed in advance to fill the space.
    """

    given: Array
    filling: Array
    size: int
    is_small: bool = False

    @classmethod
    def of(
        cls,
        problem: Any,
        variables: Variables,
        space: DesignSpace,
        operator: Any,
        given: Array,
        size: int,
        is_small: bool,
        warm_rows: Array,
        n_useful: int,
        rng: np.random.Generator,
    ) -> "InitialDesign":
        """It keeps away from all `warm_rows`, failures too, of which `n_useful` count towards its size."""
        known = space.inputs(np.vstack([warm_rows, given]))
        # pymoo's own operators only fill the box, and know nothing of its scales, rules or pool.
        is_blind = type(operator).__module__.startswith("pymoo.") and (space.log or space.is_narrowed)
        if operator is not None and not is_blind:
            drawn = variables.rows(i.X for i in operator.do(problem, size, random_state=rng))
            drawn = space.nearest(space.values(drawn[np.isfinite(drawn).all(axis=1)]))
            drawn = (
                space.settled(drawn, rng)
                if space.pool is None
                else space.pool.nearest(space.inputs(drawn), 1)[0]
            )
            return cls(given, topped_up(space, drawn, size, rng), size)
        if len(known) or not size:
            return cls(given, space_filling(space, size - n_useful - len(given), known, rng), size, is_small)
        return cls(given, (centred_design if is_small else even_design)(space, size, rng), size, is_small)

    def left(self, space: DesignSpace, tried: Array, n_known: int) -> Array:
        """The rows still to go out, with `tried` out or done and `n_known` designs that count."""
        taken = space.inputs(tried[space.representable(tried)])
        given, filling = (rows[is_fresh(space.inputs(rows), taken)] for rows in (self.given, self.filling))
        return np.vstack([given, filling[: max(self.size - n_known - len(given), 0)]])


def _related(given: Any, problem: Any, variables: Variables) -> list[Individual]:
    """Copies, with NaN for any F, G or H they lack. A run's coarse results give way to its full ones."""
    if labelled.is_frame(given):
        given = _individuals("related", given, problem, variables)
    found = [copy.copy(x) if isinstance(x, Individual) else Individual(X=x) for x in given]
    for each in found:
        if not has_result(each) and not np.size(each.G) + np.size(each.H):
            raise ValueError(
                f"related: the design {each.X} has no result. Pass a Population with F, such as res.pop or "
                "read_journal(...), or a DataFrame with columns F0, F1, ..."
            )
        each.F, each.G, each.H = (part if np.size(part) else np.nan for part in (each.F, each.G, each.H))
    return [each for each in found if each.data.get(COST, 1) == 1] or found


def _individuals(option: str, frame: Any, problem: Any, variables: Variables) -> list[Individual]:
    """The rows of a DataFrame. Results are in the columns F0, F1, ..., G0, ..., H0, ..., as in `to_frame`.

    Related ones may lack some of those columns.
    """
    columns, names = list(frame.columns), [variable.name for variable in variables.each]

    def column(name: str) -> str:
        return f"run_{name}" if name in names else name

    goals = Goals.of_problem(problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)
    outputs = list(map(column, goals.names))
    if option == "related" and set(outputs) & set(columns):
        frame = frame.assign(**{name: np.nan for name in outputs if name not in columns})
    has_results = all(list(frame.columns).count(name) == 1 for name in outputs)
    if not has_results and len(columns) > len(names):
        raise ValueError(
            f"{option}: the DataFrame has the columns {columns}. Name those of its results {outputs}."
            + " If it holds no results, pass only the variables' columns." * (option == "sampling")
        )
    try:
        entries = variables.entries(frame.drop(columns=outputs) if has_results else frame)
    except LookupError as error:
        raise ValueError(f"{option}: {error}") from None
    designs = zip(*(each.tolist() for each in entries), strict=True)
    found = [Individual(X=dict(zip(names, x, strict=True))) for x in designs]
    if has_results:
        for individual, values in zip(found, frame[outputs].to_numpy(dtype=object), strict=True):
            individual.set_by_dict(**goals.split(values))
        flags, costs = (frame.get(column(name), [None] * len(found)) for name in ("coarse", "cost"))
        for individual, flag, cost in zip(found, flags, costs, strict=True):
            if said_kind(flag):
                individual.data |= {"coarse": True} | ({COST: float(cost)} if _is_share(cost) else {})
    return found


def _is_share(cost: Any) -> bool:
    return isinstance(cost, float) and 0 < cost < 1


def checked_rows(variables: Variables, space: DesignSpace, start: Start, rng: np.random.Generator) -> Array:
    given = tidied(space, start.rows(variables))
    rows = space.made_exact(given, rng)
    for i in np.flatnonzero(np.isnan(rows).any(axis=1))[:1]:
        why = counted(reasons(space, given[[i]])).removeprefix("1 ")
        other = "is spoilt by the repair" if space.pool is None else "is not among the candidates"
        raise ValueError(
            f"sampling: the design {start.designs[i]} {why or other}. Leave it out, or hand it in with "
            "its result."
        )
    return rows[first_occurrences(space.inputs(rows))]
