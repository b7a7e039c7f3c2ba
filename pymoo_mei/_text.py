"""Numbers, names and counts as messages and tables show them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

MAX_QUOTED = 80  # characters


def exact(value: Any) -> str:
    """An option or a number, with every digit."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else repr(float(value)) if isinstance(value, float) else str(value)


def short(value: Any, digits: int = 5) -> str:
    """An option or a rounded number. NaN is left blank."""
    if not isinstance(value, float):
        return exact(value)
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return "" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def format_values(values: Mapping[Any, Any], digits: int = 6) -> str:
    return ", ".join(f"{name} = {short(value, digits)}" for name, value in values.items())


def listed(names: Iterable[Any], most: int = 12) -> str:
    names = [str(name)[:MAX_QUOTED] for name in names]
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def escape_formula(text: str) -> str:
    """For a CSV cell: a spreadsheet would run one that starts like a formula."""
    text = re.sub(r"\r\n?", "\n", text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
