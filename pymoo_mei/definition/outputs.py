"""What is known of the outputs before they are measured: their bounds, and those that can be worked out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.definition.variables import Variables

Values = Mapping[str, float]  # by the outputs' names
CAUSES = {"divide": "a division by zero", "overflow": "too large a number", "invalid": "an undefined value"}


@dataclass(frozen=True)
class Derived:
    """An output that is computed: `compute` gives (c,) from rows (c, v) and the measured values it `needs`.

    It is known if it needs none. A formula defines its output. A mere `claim` gives way to what is measured.
    """

    compute: Callable[..., Array]
    needs: tuple[str, ...] = ()
    claim: bool = False

    def at(self, rows: Array, shifts: Array | None = None) -> Array:
        """The values (c,) of a known output at `rows` (c, v), with NaN where it is undefined.

        Any `shifts` (c, v) are added to the variables' values, which need then not be on offer.
        """
        with np.errstate(all="ignore"):
            found = self.compute(rows, {}) if shifts is None else self.compute(rows, {}, shifts)
        return np.where(np.isfinite(found), found, np.nan)


@dataclass(frozen=True)
class EachDesign:
    """A user's function of one design, wrapped as a `Derived.compute`. It gives NaN where that raises."""

    function: Callable[[Any], Any]
    variables: Variables
    errors: list[str] = field(default_factory=list)  # holds only the latest

    def __call__(self, rows: Array, measured: Values, shifts: Array | None = None) -> Array:
        found, designs = np.full(len(rows), np.nan), self.variables.designs(rows)
        if shifts is not None and not self.variables.named:
            designs = designs + shifts
        elif shifts is not None:
            for i, j in np.argwhere(shifts):
                designs[i][self.variables.each[j].name] += shifts[i, j]
        for i, x in enumerate(designs):
            try:
                found[i] = np.asarray(self.function(x), dtype=float).item()
            except Exception as error:
                self.errors[:] = [repr(error)]
        return found


@dataclass(frozen=True)
class Outputs:
    """The outputs' `bounds` and the `derived` outputs, both keyed by name.

    `measured` lists what a simulator must give, if the outputs have names of their own. `errors` name the
    output that holds another's standard deviation.
    """

    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    measured: tuple[str, ...] = ()
    errors: Mapping[str, str] = field(default_factory=dict)

    @property
    def known(self) -> list[str]:
        """The names of the outputs that follow from the design alone."""
        return [name for name, each in self.derived.items() if not each.needs]

    def bounds_of(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, (-math.inf, math.inf))

    def completed(self, row: Array, values: Values) -> tuple[Values, dict[str, str]]:
        """`values` with the derived ones, and by name the reasons that some cannot be computed.

        Nothing is added to a failure, or to a design that today's variables do not describe.
        """
        if not self.derived or not np.isfinite(row).all() or not any(map(math.isfinite, values.values())):
            return values, {}
        found, causes = dict(values), {}
        for name, each in self.derived.items():
            inputs = [values[need] for need in each.needs if need in values]
            if len(inputs) < len(each.needs) or (each.claim and not math.isnan(values.get(name, math.nan))):
                continue
            if all(map(math.isfinite, inputs)):
                found[name], causes[name] = self.value(name, row, values)
            else:
                found[name] = math.inf if any(map(math.isinf, inputs)) else math.nan
        return found, {name: cause for name, cause in causes.items() if cause}

    def value(self, name: str, row: Array, values: Values) -> tuple[float, str]:
        """The derived output `name` and ""; or infinity, and the reason that it cannot be computed."""
        try:
            with np.errstate(all="raise", under="ignore"):
                return float(self.derived[name].compute(row[None], values)[0]), ""
        except FloatingPointError as error:
            return math.inf, f"{name} cannot be computed: its formula meets {CAUSES[str(error).split()[0]]}."
