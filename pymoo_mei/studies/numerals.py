"""Numbers as people and solvers write them, and as we write them back."""

import math
import re
from collections.abc import Iterable
from typing import Any

# Fortran has D for E, and drops the letter before an exponent of three digits.
UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdDqQ][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"[+-]?{UNSIGNED}|([+-]?[0-9]*\.[0-9]+)([+-][0-9]{{3}})")
_LETTERS = str.maketrans("dDqQ", "eeee")
DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "----")


def parse(text: str) -> float | None:
    """The number that `text` is, with a decimal point."""
    found = _NUMBER.fullmatch(text.strip().translate(DASHES))
    if found is None:
        return None
    return float(f"{found[1]}e{found[2]}" if found[1] else found[0].translate(_LETTERS))


def count(texts: Iterable[str]) -> int:
    """How many of `texts` are numbers, with either decimal mark."""
    return sum(parse(text.replace(",", ".")) is not None for text in texts)


def exact(value: Any) -> str:
    """An option or a number, with every digit."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else repr(float(value)) if isinstance(value, float) else str(value)


def short(value: Any, digits: int = 5) -> str:
    """For reading."""
    if not isinstance(value, float):
        return exact(value)
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return "" if math.isnan(value) else f"{value + 0.0:.{digits}g}"
