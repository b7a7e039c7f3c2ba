"""Numbers as people and solvers write them, and as we write them back."""

import re
from collections.abc import Iterable

# Fortran has D for E, and drops the letter before an exponent of three digits.
UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdDqQ][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"[+-]?{UNSIGNED}|([+-]?[0-9]*\.[0-9]+)([+-][0-9]{{3}})")
_LETTERS = str.maketrans("dDqQ", "eeee")
DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "----")


def parse(text: str) -> float | None:
    """The number that `text` spells, with a point as its decimal mark. None if it is no number."""
    found = _NUMBER.fullmatch(text.strip().translate(DASHES))
    if found is None:
        return None
    return float(f"{found[1]}e{found[2]}" if found[1] else found[0].translate(_LETTERS))


def count(texts: Iterable[str]) -> int:
    """How many of `texts` are numbers, with either decimal mark."""
    return sum(parse(text.replace(",", ".")) is not None for text in texts)
