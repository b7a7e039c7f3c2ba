"""Why rows cannot be used, or not in full."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.notices import Notice
from pymoo_mei.space.rounding import slack
from pymoo_mei.space.space import DesignSpace


def reasons(space: DesignSpace, rows: Array, *, rounded: bool = False) -> dict[str, Array]:
    """For each reason that a design may not be allowed, a mask (c,) of the `rows` to which it applies.

    If the rows were `rounded`, a rule that is broken only by the rounding counts as met.
    """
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
    """The number of rows for each reason, as text: "3 lack a value; 2 break rules".

    A row counts only under its first reason.
    """
    parts, seen = [], np.zeros(1, dtype=bool)
    for text, mask in masks.items():
        if count := int((mask & ~seen).sum()):
            parts.append(f"{count} {text if count > 1 else _singular(text)}")
        seen = seen | mask
    return "; ".join(parts)


def first_reason(space: DesignSpace, row: Array, *, rounded: bool = False) -> str:
    """Why one `row` (1, v) is not allowed, such as "breaks rules[0]". Empty if it is allowed."""
    return next(
        (_singular(text) for text, mask in reasons(space, row, rounded=rounded).items() if mask[0]), ""
    )


def set_aside(space: DesignSpace, rows: Array) -> list[Notice]:
    """A notice, if some of the results at `rows` cannot be recommended."""
    aside = rows[~space.obeys(rows, rounded=True)]
    if not len(aside):
        return []
    why, n_modelled = counted(reasons(space, aside, rounded=True)), int(space.representable(aside).sum())
    return [Notice.of("set aside", count=len(aside), total=len(rows), why=why, teaching=n_modelled or "none")]


def _singular(text: str) -> str:
    """`text` with its first word, a plural verb, made singular."""
    verb, rest = text.split(" ", 1)
    return f"{ {'have': 'has', 'are': 'is', 'would': 'would'}.get(verb, verb + 's') } {rest}"
