"""What is asked of the outputs, and the one place where their values become pymoo's F, G and R.

An output has three forms. Its *value* is what was measured. Its *signed* form is what the models learn: the
value, negated if it is maximised, and counted from a constraint's limit or from the middle of a band. Its
*cost* is what is minimised: the signed form, or for a band the size of that.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei._text import short
from pymoo_mei.definition.outputs import Outputs, Values
from pymoo_mei.surrogate.costs import Costs


@dataclass(frozen=True)
class Goal:
    """What is asked of one output, as an objective or as a constraint.

    `sense` is "min", "max" or "band". A value meets the goal if it costs no more than `limit`. `label` names
    the output in messages, and `written` is the goal as its author wrote it.
    """

    name: str
    sense: str = "min"
    limit: float = math.inf
    centre: float = 0.0
    is_constraint: bool = False
    label: str = field(default="", compare=False)
    written: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", self.label or self.name)

    @property
    def sign(self) -> int:
        return -1 if self.sense == "max" else 1

    @property
    def text(self) -> str:
        """The goal as messages show it, such as "< 1.4", "3 +- 0.1" or "min"."""
        if self.sense == "band":
            return self.written or f"{short(self.centre, 12)} +- {short(self.limit, 12)}"
        side = f"{'<' if self.sign > 0 else '>'} {short(self.sign * self.limit, 7)}"
        return self.written or (side if self.limit < math.inf else self.sense)

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest value that meet the goal."""
        if self.sense == "band":
            return _decimal_difference(self.centre, self.limit), _decimal_difference(self.centre, -self.limit)
        return (-self.limit, math.inf) if self.sense == "max" else (-math.inf, self.limit)

    @property
    def edges(self) -> list[tuple[int, float]]:
        """A (sign, edge) for each finite end of `span`. A value must have sign * (value - edge) <= 0."""
        return [(sign, edge) for sign, edge in zip((-1, 1), self.span, strict=True) if math.isfinite(edge)]

    def meets(self, values: Array) -> Array:
        """Mask of the `values` that meet the goal."""
        return (self.span[0] <= values) & (values <= self.span[1])

    def signed(self, value: float) -> float:
        """The signed form of a `value`, which the models learn."""
        if self.sense == "band":
            return _decimal_difference(value, self.centre)
        return self.sign * value - (self.limit if self.is_constraint else 0.0)

    def output(self, signed: Any) -> Any:
        """The value whose signed form is `signed`. It takes arrays too."""
        if self.sense == "band":
            return signed + self.centre
        return self.sign * (signed + self.limit if self.is_constraint else signed)

    @property
    def most_cost(self) -> float:
        """The highest cost that meets the goal. A constraint's cost is counted from its limit."""
        return 0.0 if self.is_constraint else self.limit

    def columns(self, value: float) -> list[float]:
        """A `value`'s entries in pymoo's F or G: an objective's cost, or the excess over each edge."""
        if self.is_constraint:
            return [sign * (value - edge) for sign, edge in self.edges]
        return [abs(self.signed(value)) if self.sense == "band" else self.signed(value)]


@dataclass(frozen=True)
class Goals:
    """All goals of a run, the objectives first, and what is known of their outputs.

    Unless the outputs are `named`, they are a pymoo problem's F0, ..., G0, ..., H0, ..., as they come. An
    equality H is then a band round 0, as wide as pymoo's tolerance.
    """

    each: tuple[Goal, ...]
    named: bool = True
    outputs: Outputs = field(default_factory=Outputs)
    models_bands: bool = True

    @classmethod
    def of_problem(cls, n_obj: int, n_constr: int, n_equal: int = 0) -> "Goals":
        """The goals of a plain pymoo problem, with no target yet."""
        objectives = [Goal(f"F{j}", label=f"F[{j}]") for j in range(n_obj)]
        constraints = [Goal(f"G{j}", limit=0.0, is_constraint=True, label=f"G[{j}]") for j in range(n_constr)]
        tolerance = float(Individual().config["cv_eq"]["eps"])
        equalities = [
            Goal(f"H{j}", "band", tolerance, is_constraint=True, label=f"H[{j}]") for j in range(n_equal)
        ]
        return cls((*objectives, *constraints, *equalities), named=False)

    @cached_property
    def objectives(self) -> list[Goal]:
        """The goals that are not constraints. They come first in `each`."""
        return [goal for goal in self.each if not goal.is_constraint]

    @cached_property
    def names(self) -> list[str]:
        """The names of the outputs that have a goal, each once."""
        return list(dict.fromkeys(goal.name for goal in self.each))

    @cached_property
    def owners(self) -> list[int]:
        """For each column of F, G and H, the index in `each` of its goal."""
        return [j for j, goal in enumerate(self.each) for _ in (goal.columns(0.0) if self.named else [0])]

    @property
    def n_obj(self) -> int:
        return len(self.objectives)

    @property
    def n_constr(self) -> int:
        """The number of columns of G."""
        return len(self.owners) - self.n_obj - self.n_equal

    @cached_property
    def n_equal(self) -> int:
        """The number of columns of H."""
        return 0 if self.named else sum(goal.sense == "band" for goal in self.each)

    @property
    def column_names(self) -> list[str]:
        """The names of pymoo's columns: F0, ..., G0, ..., H0, ..."""
        return Goals.of_problem(self.n_obj, self.n_constr, self.n_equal).names

    def split(self, columns: Array) -> dict[str, Array]:
        """Copies of the parts F, G and H of one result's `columns`, by those names."""
        parts = np.split(np.array(columns), [self.n_obj, self.n_obj + self.n_constr])
        return dict(zip("FGH", parts, strict=True))

    @cached_property
    def ref_point(self) -> Array | None:
        """The target R (m,): each objective's limit on its cost. None if no objective has one."""
        R = np.array([goal.limit for goal in self.objectives])
        return None if np.isinf(R).all() else R

    @property
    def meaning(self) -> list[Goal]:
        """The goals without the target R. Two such lists differ if equal values would give other F or G."""
        return list(self.aiming_at(None).each)

    @cached_property
    def costs(self) -> Costs:
        """How the signed outputs become costs, with the bounds of each."""
        folded = np.array([goal.sense == "band" for goal in self.each])
        slack = [goal.limit if goal.is_constraint and goal.sense == "band" else 0.0 for goal in self.each]
        bounds = [sorted(map(goal.signed, self.outputs.bounds_of(goal.name))) for goal in self.each]
        if not self.models_bands:
            return Costs(
                folded & False,
                np.array(slack),
                *np.where(folded, [[-np.inf], [np.inf]], np.transpose(bounds)),
            )
        return Costs(folded, np.array(slack), *np.transpose(bounds))

    @property
    def needed(self) -> list[str]:
        """The measured outputs that the goals rest on."""
        derived = self.outputs.derived
        return [need for name in self.names for need in (derived[name].needs if name in derived else [name])]

    @property
    def is_impossible(self) -> bool:
        """Whether some goal lies beyond the bounds of its output."""
        pairs = ((goal.span, self.outputs.bounds_of(goal.name)) for goal in self.each)
        return any(wanted[1] < possible[0] or wanted[0] > possible[1] for wanted, possible in pairs)

    def first_cause(self, causes: Mapping[str, str]) -> str | None:
        """The reason for the first output with a goal among `causes`, which are keyed by name; or None."""
        return next((causes[name] for name in self.names if name in causes), None)

    def with_bands_as_distances(self) -> "Goals":
        """These goals, for models that learn F and G as they are.

        A band is then learnt as the distance from its middle, or as a constraint from each edge.
        """
        sides = [
            replace(goal, sense="min" if sign > 0 else "max", limit=sign * edge, centre=0.0, written="")
            for goal in self.each[self.n_obj :]
            for sign, edge in goal.edges
        ]
        return replace(self, each=(*self.objectives, *sides), models_bands=False)

    def aiming_at(self, ref_point: Array | None) -> "Goals":
        """These goals with `ref_point` (m,) as the objectives' limits, or with no limits if it is None."""
        R = [math.inf] * self.n_obj if ref_point is None else ref_point.tolist()
        pairs = zip(self.objectives, R, strict=True)
        aimed = [goal if goal.limit == r else replace(goal, limit=r, written="") for goal, r in pairs]
        return replace(self, each=(*aimed, *self.each[self.n_obj :]))

    def signed(self, values: Values) -> list[float]:
        """Each goal's signed output. NaN stands for an unknown value, and infinity for a failure."""
        found = [goal.signed(values.get(goal.name, math.nan)) for goal in self.each]
        folds = [goal.sense == "band" and not self.models_bands for goal in self.each]
        return [abs(y) if fold or not math.isfinite(y) else y for y, fold in zip(found, folds, strict=True)]

    def columns(self, values: Values) -> Array:
        """One result's F, G and then H, from its `values`."""
        if not self.named:
            return np.array([values[name] for name in self.names])
        found = np.array([y for goal in self.each for y in goal.columns(values.get(goal.name, math.nan))])
        return np.where(np.isfinite(found), found, np.abs(found))

    def columns_of(self, signed: Array) -> Array:
        """F and then G and H (..., m + g + h), from signed outputs (..., k)."""
        if not self.named:
            return signed
        found, owners = self.costs.of(signed)[..., self.owners], np.array(self.owners)
        for j in np.flatnonzero(self.costs.slack):
            found[..., owners == j] = signed[..., [j]] * [-1, 1] - self.costs.slack[j]
        return np.asarray(found)

    def values(self, columns: Array, reported: Any = None) -> dict[str, float]:
        """The values behind F and G. The `reported` ones are kept where they agree with those."""
        if not self.named:
            return dict(zip(self.names, columns.tolist(), strict=True))
        values = dict(reported) if isinstance(reported, Mapping) else {}
        expected = self.columns(values)
        for i in np.flatnonzero((columns != expected) & ~(np.isnan(columns) & np.isnan(expected))):
            goal, told = self.each[self.owners[i]], float(columns[i])
            sign, edge = goal.edges[i - self.owners.index(self.owners[i])] if goal.is_constraint else (0, 0)
            if goal.name in self.outputs.derived:  # or its formula would overrule what was told
                values = {k: v for k, v in values.items() if k not in self.outputs.derived[goal.name].needs}
            values[goal.name] = edge + sign * told if goal.is_constraint else goal.output(told)
        return values

    def describe(self) -> list[list[Any]]:
        """The goals as plain data, a row for each. `described` reads them back."""
        return [[g.name, g.sense, repr(g.limit), g.centre, g.is_constraint] for g in self.each]

    @classmethod
    def described(cls, rows: list[list[Any]]) -> "Goals":
        return cls(tuple(Goal(name, sense, float(limit), *rest) for name, sense, limit, *rest in rows))


def _decimal_difference(a: float, b: float) -> float:
    """a - b, worked out in decimals so that 3.1 lies within 3 +- 0.1."""
    return float(Decimal(repr(float(a))) - Decimal(repr(float(b))))
