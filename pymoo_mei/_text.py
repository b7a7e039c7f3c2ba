"""Numbers, names and counts as messages and tables show them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

MAX_QUOTED = 80  # characters


def exact(value: Any) -> str:
    """An option or a number as text, with every digit."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else repr(float(value)) if isinstance(value, float) else str(value)


def short(value: Any, digits: int = 5) -> str:
    """An option or a number as text, rounded to `digits` significant digits. NaN is left blank."""
    if not isinstance(value, float):
        return exact(value)
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return "" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def format_values(values: Mapping[Any, Any], digits: int = 6) -> str:
    """Named values as text, such as "width = 2.5, material = steel"."""
    return ", ".join(f"{name} = {short(value, digits)}" for name, value in values.items())


def listed(names: Iterable[Any], most: int = 12) -> str:
    """The first `most` of the `names`, joined by commas, and how many more there are."""
    names = [str(name)[:MAX_QUOTED] for name in names]
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def plural(count: int, noun: str) -> str:
    """A count with its noun, such as "1 design" or "1,200 designs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def escape_formula(text: str) -> str:
    """`text` for a CSV cell, with an apostrophe in front if a spreadsheet would run it as a formula."""
    text = re.sub(r"\r\n?", "\n", text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
