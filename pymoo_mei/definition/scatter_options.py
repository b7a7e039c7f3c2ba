"""From the user's `tolerances`, `conditions`, `given` and `pass_rate` to a checked scatter."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed, short
from pymoo_mei.definition.variables import Variable, Variables
from pymoo_mei.space.scatter import ADDED, CONDITION, PASS_RATE, RELATIVE, Law, Scatter
from pymoo_mei.space.space import DesignSpace

MAX_CASES = 64  # combinations of listed conditions. The search takes time in proportion
CENTRAL = np.array([0.05, 0.5, 0.95])  # quantiles at which a law is checked


@dataclass(frozen=True)
class ScatterOptions:
    """The options that say how builds and their surroundings scatter, as the algorithms take them."""

    tolerances: Any = None
    conditions: Any = None
    given: Any = None
    pass_rate: Any = None

    def over(self, defaults: "ScatterOptions") -> "ScatterOptions":
        """These options, with the `defaults` for those that are None, and for given values that they lack."""
        found = replace(defaults, **{name: own for name, own in vars(self).items() if own is not None})
        is_merged = isinstance(self.given, Mapping) and defaults.given
        return replace(found, given={**defaults.given, **self.given}) if is_merged else found


class Evenly(NamedTuple):
    """The uniform law between two values. It serves where a frozen SciPy distribution does."""

    low: float
    high: float

    def ppf(self, quantiles: Array) -> Array:
        return self.low + quantiles * (self.high - self.low)


class BadScatter(ValueError):
    """A mistake in the `option` for the variable `name`. `why` follows any mention of the two."""

    def __init__(self, option: str, name: Any, value: Any, why: str) -> None:
        shown = "a distribution" if hasattr(value, "ppf") else repr(value)
        super().__init__(f"{option}[{name!r}] = {shown}: {why}")
        self.option, self.name, self.value, self.why = option, name, value, why


def scatter_of(variables: Variables, space: DesignSpace, options: ScatterOptions) -> Scatter:
    """The scatter of the `variables` under these `options`. Bad options raise."""
    laws, cases = list[Law](), dict[int, tuple[float, ...]]()
    for i, variable, value in _entries(variables, "conditions", options.conditions):
        if hasattr(value, "ppf"):
            laws.append(_scattered_condition(i, variable, value))
        else:
            cases[i] = _listed_conditions(variable, value)
    if (count := math.prod(map(len, cases.values()))) > MAX_CASES:
        raise ValueError(
            f"The conditions have {count:,} combinations, and the limit is {MAX_CASES}. List only the severe "
            "ones, or let some scatter over their range."
        )
    scatter = Scatter(tuple(laws), cases, rate=pass_rate(options.pass_rate) or PASS_RATE)
    scatter = with_tolerances(scatter, variables, options.tolerances)
    return with_given(scatter, variables, space, options.given)


def pass_rate(value: Any) -> float | None:
    """The share of builds that must pass, or None if none is given."""
    if value is not None and not (_is_number(value) and 0 < value < 1):
        raise ValueError(
            f"pass_rate must lie between 0 and 1, such as 0.95, got {value!r}. For all but every build, give "
            "0.999."
        )
    return None if value is None else float(value)


def with_tolerances(scatter: Scatter, variables: Variables, tolerances: Any) -> Scatter:
    """The `scatter` with these `tolerances` in place of its own."""
    laws = [law for law in scatter.laws if law.kind == CONDITION]
    for i, variable, value in _entries(variables, "tolerances", tolerances):
        if (law := _tolerance(i, variable, value)) is None:
            continue
        if any(each.variable == i for each in laws):
            raise BadScatter(
                "tolerances", variable.name, value, "as a condition it scatters already. Leave this out."
            )
        laws.append(law)
    return replace(scatter, laws=tuple(sorted(laws, key=lambda law: law.variable)))


def with_given(scatter: Scatter, variables: Variables, space: DesignSpace, given: Any) -> Scatter:
    """The `scatter` with these `given` values. Those of other variables stay as they are."""
    found = dict(scatter.given)
    for i, variable, value in _entries(variables, "given", given):
        if i in scatter.surroundings and i not in found:
            raise BadScatter(
                "given", variable.name, value, "it is a condition too. Make it only one of them."
            )
        if (entry := _entry(variable, value)) is None:
            raise BadScatter(
                "given", variable.name, value, f"give today's value, which is {_offer(variable)}."
            )
        found[i] = entry
    scatter = replace(scatter, given=found)
    if not np.delete(space.free, scatter.surroundings).any():
        raise ValueError("Every variable is a condition, given or fixed, so there is no design to choose.")
    narrowed = scatter.narrowed(space)
    if narrowed is not space and not narrowed.admits(narrowed.sample(2000, np.random.default_rng(0))).any():
        what = "candidate has" if space.pool is not None else "design that the rules allow has"
        raise ValueError(
            f"No {what} these values of {listed(variables.labels[i] for i in (*scatter.listed, *found))}."
        )
    return scatter


def _entries(variables: Variables, option: str, table: Any) -> Iterator[tuple[int, Variable, Any]]:
    """The index, the variable and the value of each entry of an `option`, in the variables' order."""
    if table is None:
        return
    if not hasattr(table, "keys"):
        raise TypeError(f"{option} must be a dict, keyed by the variables' names or indices, got {table!r}.")
    keys = {variables.index(option, key): key for key in table.keys()}  # noqa: SIM118 (a Series has values)
    if len(keys) < len(table):
        raise ValueError(f"{option} names one variable twice: {list(table.keys())}.")
    yield from ((i, variables.each[i], table[keys[i]]) for i in sorted(keys))


def _tolerance(i: int, variable: Variable, value: Any) -> Law | None:
    """The law of a tolerance such as 0.1, "2%" or {"sd": 0.03}, or of a distribution. None for one of 0."""

    def refused(why: str) -> BadScatter:
        return BadScatter("tolerances", variable.name, value, why)

    if hasattr(value, "ppf"):
        law = Law(i, value.ppf, ADDED)
        if not np.isfinite(_central(value)).all():
            raise refused("freeze the distribution with its parameters, as in scipy.stats.norm(0, 0.03).")
    else:
        is_normal = isinstance(value, Mapping) and list(value) == ["sd"]
        size = value["sd"] if is_normal else value
        percent = (
            re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", size) if isinstance(size, str) else None
        )
        size = float(percent[1]) / 100 if percent else size
        if not (_is_number(size) and size >= 0):
            raise refused(
                'give a size of 0 or more, such as 0.1 for ±0.1, "2%" of the value, or a table with the key '
                "sd."
            )
        if not size:
            return None
        ppf = partial(_normal, float(size)) if is_normal else Evenly(-float(size), float(size)).ppf
        law = Law(i, ppf, RELATIVE if percent else ADDED)
    if why := _cannot_scatter(variable):
        raise refused(why)
    low, high = variable.value_bounds
    if np.abs(law.applied(middle := np.array((low + high) / 2), _central(law)) - middle).max() > high - low:
        raise refused(
            f"builds would stray further than its whole range, {short(low, 12)} to {short(high, 12)}, where "
            "the models know nothing. Check the unit, or widen the range."
        )
    return law


def _scattered_condition(i: int, variable: Variable, distribution: Any) -> Law:
    why, central = _cannot_scatter(variable), _central(distribution)
    if not why and not (variable.value_bounds[0] <= central[0] and central[-1] <= variable.value_bounds[1]):
        why = f"give a frozen distribution whose values are mostly {_offer(variable)}."
    if why:
        raise BadScatter("conditions", variable.name, distribution, why)
    return Law(i, distribution.ppf, CONDITION)


def _listed_conditions(variable: Variable, values: Any) -> tuple[float, ...]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    entries = [_entry(variable, value) for value in values] if is_list else []
    if not entries or None in entries:
        why = f"give a list of values, each of which is {_offer(variable)}; or a frozen SciPy distribution."
        raise BadScatter("conditions", variable.name, values, why)
    return tuple(sorted({entry for entry in entries if entry is not None}))


def _entry(variable: Variable, value: Any) -> float | None:
    """A row's entry for the `value`, or None if the variable cannot take it."""
    try:
        entry = float(variable.number(value))
    except (TypeError, ValueError):
        return None
    return (
        entry
        if variable.low <= entry <= variable.high and (variable.kind == "real" or entry % 1 == 0)
        else None
    )


def _offer(variable: Variable) -> str:
    if variable.options:
        return f"one of {listed(map(repr, variable.options))}"
    kind = "a number" if variable.kind == "real" else "a whole number"
    return f"{kind} from {short(variable.low, 12)} to {short(variable.high, 12)}"


def _cannot_scatter(variable: Variable) -> str:
    """Why the variable cannot have a law, or an empty text if it can."""
    if not variable.is_numeric or variable.kind == "binary":
        return "its options have no order or size, so it cannot scatter. Leave this out."
    if variable.low == variable.high:
        return "it is fixed, so the models cannot learn its effect. Give it a range, and make it a condition."
    return ""


def _central(distribution: Any) -> Array:
    try:
        return np.asarray(distribution.ppf(CENTRAL), dtype=float).reshape(len(CENTRAL))
    except (TypeError, ValueError):
        return CENTRAL * np.nan


def _normal(deviation: float, quantiles: Array) -> Array:
    return np.asarray(deviation * ndtri(quantiles))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
