"""The study file's `start`: designs to evaluate first, of which the first is the baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed
from pymoo_mei.definition.limits import MAX_BATCH
from pymoo_mei.definition.variables import DesignValues, Variable, Variables
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.studies.errors import number, refusal
from pymoo_mei.studies.text import hint, quoted

FORM = "give a list of designs, as in [{ width = 50, height = 30 }]."


def read_start(given: Any, variables: Variables) -> list[DesignValues]:
    """The designs under the key `start`, each with a value for every variable.

    Whether the study allows them is checked later, since one that has its result need not be allowed.
    """
    given = [given] if isinstance(given, dict) else given
    if not isinstance(given, list) or len(given) > MAX_BATCH or not all(isinstance(x, dict) for x in given):
        raise refusal("start", given, FORM if not isinstance(given, list) else f"{FORM} At most {MAX_BATCH}.")
    return [_design(f"start[{i}]", design, variables.each) for i, design in enumerate(given)]


def rows_to_evaluate(designs: list[DesignValues], variables: Variables, space: DesignSpace) -> Array:
    """The rows (c, v) of the `designs` as they would be proposed, with NaN for one that is not allowed."""
    return space.made_exact(tidied(space, variables.rows(designs)), np.random.default_rng(0))


def _design(key: str, given: dict[str, Any], variables: Sequence[Variable]) -> DesignValues:
    names = [variable.name for variable in variables]
    for name in (name for name in given if name not in names):
        remedy = f"there is no such variable.{hint(name, names)} They are {listed(names)}."
        raise refusal(f"{key}.{name}", given[name], remedy)
    found = {}
    for v in variables:
        value = given.get(v.name, v.value(v.low) if v.low == v.high else v.default)
        if value is None:
            raise refusal(key, given, f"it lacks {v.name}. Give every variable a value.")
        if v.is_numeric:
            number(f"{key}.{v.name}", value)
        elif not isinstance(value, str | int | float):
            raise refusal(f"{key}.{v.name}", value, f"give one of {listed(map(quoted, v.options))}.")
        found[v.name] = value
    return found
