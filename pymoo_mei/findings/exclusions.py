"""Why rows cannot be used, or not in full."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.rounding import slack
from pymoo_mei.search.space import DesignSpace


def reasons(space: DesignSpace, rows: Array, *, rounded: bool = False) -> dict[str, Array]:
    """Masks (c,) of the `rows`, by what they do wrong. Rules may be broken by a `rounded` amount."""
    gaps, inside = ~np.isfinite(rows), space.contains(rows)
    found = {
        "lack a value": gaps[:, ~space.choice].any(axis=1),
        "hold an unknown option": gaps[:, space.choice].any(axis=1),
        "have another value of a fixed variable": (rows != space.low)[:, ~space.free].any(axis=1),
        "have no logarithm": ~space.representable(rows),
        "lie outside the bounds or types": ~inside,
    }
    for rule in space.rules:
        found[f"break {rule.name}"] = broken = np.zeros(len(rows), dtype=bool)
        broken[inside] = ~rule.holds(
            space.values(rows[inside]), slack(space, rows[inside]) if rounded else None
        )
    return {text: np.asarray(mask) for text, mask in found.items()}


def counted(masks: dict[str, Array]) -> str:
    """Such as "3 lack a value; 2 break rules". A row counts under its first reason."""
    parts, seen = [], np.zeros(1, dtype=bool)
    for text, mask in masks.items():
        if count := int((mask & ~seen).sum()):
            parts.append(f"{count} {text if count > 1 else _singular(text)}")
        seen = seen | mask
    return "; ".join(parts)


def set_aside(space: DesignSpace, rows: Array) -> str | None:
    """A warning, if some of the results at `rows` cannot be recommended."""
    aside = ~space.obeys(rows, rounded=True)
    if not aside.any():
        return None
    teaching = int(space.representable(rows[aside]).sum())
    use = f"the models still learn from {teaching}" if teaching else "the models ignore them"
    return (
        f"Results that are set aside: {aside.sum()} of {len(rows)}. Why: "
        f"{counted(reasons(space, rows[aside], rounded=True))}. They stay in pop and are never "
        f"recommended; {use}."
    )


def _singular(text: str) -> str:
    verb, rest = text.split(" ", 1)
    return f"{ {'have': 'has', 'are': 'is', 'would': 'would'}.get(verb, verb + 's') } {rest}"
