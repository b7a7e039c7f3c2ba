"""Values as a solver is told them, and the designs that those texts can stand for."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import exact

# Characters of a number without a format. CalculiX and Abaqus silently read only 20, so one is left for a
# sign that the template puts before it. What we choose or compute is shorter still, to allow "{{ t }}e-3".
PLAIN, OURS = 19, 15
FORMAT = re.compile(r"([<>^]?[+ ]?#?0?)([0-9]{0,3})(?:\.([0-9]{1,2}))?([deEfFgGs]?)")
N_HALVINGS = 200


def text(value: Any, form: str) -> str:
    """`value` in a placeholder's format, with fewer digits if it would overflow the width.

    Raises ValueError if the format does not suit the value.
    """
    if not form:
        return _fitted(value, PLAIN + (value < 0)) if isinstance(value, float) else exact(value)
    flags, size, digits, kind = _parts(form)
    if kind == "d" and isinstance(value, float) and math.isfinite(value):
        value = round(value)
    if not isinstance(value, float) and kind in "ds":
        return format(exact(value) if isinstance(value, bool) and kind != "d" else value, form)
    found, room = format(value, form), width(form)
    if not room or (len(found) <= room and (kind or digits)):
        return found
    for fewer in range(int(digits or 6) - 1, 0, -1) if kind or digits else ():
        if len(found := format(value, f"{flags}{size}.{fewer}{kind}")) <= room:
            return found
    return format(_fitted(float(value), room), f"{flags[0] if flags[:1] in ('<', '^') else '>'}{room}")


@cache
def width(form: str) -> int:
    """The width in characters that the format `form` sets.

    It is 0 if there is none, or if no number could fit it, as in the habit of writing 1.4f.
    """
    _, size, digits, _ = _parts(form)
    return int(size) if size and int(size) > int(digits or 0) + 1 else 0


def read_back(value: float, form: str) -> float:
    """The number that the solver takes `value` for."""
    return float(text(value, form))


def shortened(value: float) -> float:
    """The `value` rounded to about 12 digits, for a placeholder without a format."""
    return float(_fitted(value, OURS + (value < 0)))


@dataclass(frozen=True)
class Rounding:
    """Rounds a real to the values from `low` to `high` that all its placeholders' `forms` give exactly."""

    forms: tuple[str, ...]
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def within(cls, forms: tuple[str, ...], low: float, high: float) -> "Rounding | None":
        """The rounding for these bounds. None unless they hold two such values or more."""
        free = cls(forms)
        first, last = free._nearest_inside(low, high), free._nearest_inside(high, low)
        return cls(forms, first, last) if low <= first < last <= high else None

    def __call__(self, values: Array) -> Array:
        return np.clip(np.array([self._one(x) for x in values.tolist()]), self.low, self.high)

    def _one(self, value: float) -> float:
        for form in self.forms * (1 if len(self.forms) == 1 else 2):
            value = read_back(value, form) if form else shortened(value)
        return value

    def _nearest_inside(self, bound: float, other: float) -> float:
        """The rounded value nearest to `bound` on the side of the `other` bound, found by bisection."""
        outside, inside = bound, other
        for _ in range(N_HALVINGS):
            if (self._one(outside) - bound) * (other - bound) >= 0:
                return self._one(outside)
            middle = (outside + inside) / 2
            if (self._one(middle) - bound) * (other - bound) >= 0:
                inside = middle
            else:
                outside = middle
        return self._one(inside)


@cache
def _parts(form: str) -> tuple[str, ...]:
    if (found := FORMAT.fullmatch(form)) is None:
        raise ValueError(form)
    return found.groups("")


def _fitted(value: float, room: int) -> str:
    """The `value` as text, with as many digits as fit in `room` characters.

    It has a decimal point, which Fortran, Nastran and YAML all need to see a real.
    """
    whole = _pointed(repr(float(value)))
    if len(whole) <= room or not math.isfinite(value):
        return whole
    for digits in range(min(room - 1, 16), 0, -1):
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        short = f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent):+d}"
        for found in (_pointed(repr(float(short))), _pointed(short)):
            if len(found) <= room:
                return found
    return whole


def _pointed(number: str) -> str:
    return number if "." in number else number.replace("e", ".0e")
