"""The most that a run may hold, and the check of a count against such a limit."""

import math
from numbers import Integral
from typing import Any

# Each output's model holds n^2 numbers and costs n^3 to update.
MAX_EVALUATIONS = 3000
MAX_OBJECTIVES = 12
MAX_TARGETS = 16
MAX_RELATED = 16  # sources of related results
MAX_CONSTRAINTS = 100
MAX_BATCH = 256


def checked_count(name: str, value: Any, most: float = math.inf, *, least: int = 1, remedy: str = "") -> int:
    """`value` as an int from `least` to `most`. The `remedy` is for one that is too large."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    if int(value) > most:
        raise ValueError(f"{name}={value} is above the limit of {most}. {remedy}".strip())
    return int(value)
