"""Numbers as laboratories write them: beyond a limit, with an error, a currency or a percent sign."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymoo_mei.definition.goals import Goal
from pymoo_mei.studies import numerals
from pymoo_mei.studies.text import folded

_UNIT = r"%|[A-Z]{0,2}\$|[€£¥₹₩₽]|EUR|USD|GBP|CHF|JPY|CNY|INR"
_DIGITS = r"[.,]?[0-9](?:[0-9.,\s'\u2019]{0,30}[0-9])?(?:[eE][+-]?[0-9]+)?"
_WRITTEN = re.compile(
    rf"(?P<side>[<>]=?|[≤≥~≈]|ca?\.|ca|approx\.?)?\s*(?P<sign>-?)(?P<before>{_UNIT})?\s*(?P<number>[+-]?{_DIGITS})"
    rf"\s*(?P<after>{_UNIT})?(?:\s*(?:±|\+/?-)\s*(?P<error>{_DIGITS})\s*(?P<last>{_UNIT})?)?"
)
SIDES = {"<": "below", "<=": "below", "≤": "below", ">": "above", ">=": "above", "≥": "above"}
_LIMIT = r"(lod|loq|lloq|dl|mdl|detectionlimit|limitofdetection|detection)"
NONE = re.compile(
    rf"(<|below(the)?){_LIMIT}|bdl|blq|not?(ne)?detect(ed|able)|undetect(ed|able)|noreaction|traces?|tr"
)
UNCLEAR = ("nd", "n/d")  # not detected, or not determined


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell that cannot be read. If it `is_ambiguous`, it is some value, and no remark."""

    reason: str
    is_ambiguous: bool = False


class Written(NamedTuple):
    """A cell taken apart. `side` is "below", "above", "about", "none", "unclear" or empty."""

    number: str
    side: str = ""
    unit: str = ""
    error: float | None = None

    @classmethod
    def of(cls, word: str) -> "Written | None":
        """The parts of `word`. None for a plain number, and for what is no number at all."""
        if NONE.fullmatch(plain := folded(word).replace(".", "")) or plain in UNCLEAR:
            return cls("0", "unclear" if plain in UNCLEAR else "none")
        found = _WRITTEN.fullmatch(
            word.translate(numerals.DASHES).replace("\uff1c", "<").replace("\uff05", "%")
        )
        if found is None or not (found["side"] or found["before"] or found["after"] or found["error"]):
            return None
        # In 0.73 ± 2% the sign is the error's alone.
        last = "" if found["last"] == "%" and re.match(r"0?[.,]|0$", found["number"]) else found["last"]
        side = SIDES.get(found["side"], "about") if found["side"] else ""
        unit = found["before"] or found["after"] or last or ""
        number, error = found["number"], None if found["error"] is None else _parse_or_zero(found["error"])
        if error is not None and found["last"] == "%" and not unit:
            error *= abs(_parse_or_zero(number)) / 100
        if unit.endswith(("$", "£")) and re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", number):
            number = number.replace(",", "")
        return cls(found["sign"] + number, side, unit, error)


@dataclass(frozen=True)
class ColumnSpec:
    """What the study says of a column: its bounds, its goals, and whether it holds results."""

    low: float = -math.inf
    high: float = math.inf
    goals: tuple[Goal, ...] = ()
    is_output: bool = True

    @property
    def size(self) -> float:
        """The largest magnitude among the column's finite bounds and goals; 0 if there is none."""
        figures = [self.low, self.high, *(edge for goal in self.goals for _, edge in goal.edges)]
        return max((abs(x) for x in figures if math.isfinite(x)), default=0.0)

    def meets(self, value: float) -> int:
        """How many of the column's goals the `value` meets."""
        return sum(bool(goal.meets(np.array(value))) for goal in self.goals)


def reader(
    meaning: ColumnSpec, title: str, written: set[Written], largest: float, plain: float
) -> Callable[[Written, float], tuple[Any, str]]:
    """For one column: a function from a cell and its number to its value, and the reading that was chosen.

    `largest` is the column's largest percentage, and `plain` its largest number with no sign, or 0.
    """
    currencies = {_currency(each.unit) for each in written} - {"", "%"}
    # "n.d." is read as 0 only if 0 meets no goal, or if other cells show that the column is an analysis.
    is_harmless = all(goal.sense == "max" for goal in meaning.goals) and not any(
        g.edges and g.meets(np.zeros(())) for g in meaning.goals
    )
    is_clear = (bool(meaning.goals) and is_harmless) or any(
        each.side in ("below", "none") for each in written
    )
    one_percent = per_cent(meaning, title, largest, plain)

    def read(cell: Written, value: float) -> tuple[Any, str]:
        how = "with its error as its noise" if cell.error is not None else ""
        if cell.unit == "%" and not one_percent:
            remedy = "End the column's title in (%) if the study is in percent, or else write it without %."
            return Unreadable(f"may be a percentage or a share of 1. {remedy}", True), ""
        if cell.unit == "%":
            value, how = (
                float(f"{value * one_percent:.15g}"),
                how or ("in percent" if one_percent == 1 else "as a share of 1"),
            )
        elif cell.unit and len(currencies) > 1:
            return Unreadable(
                f"is one of several currencies here: {', '.join(sorted(currencies))}. Use one.", True
            ), ""
        if cell.side == "about":
            return value, "as if exact"
        if cell.side and not meaning.is_output:
            return Unreadable("is no setting. Write the value that was used."), ""
        if cell.side == "unclear" and not is_clear:
            remedy = 'Write "not detected" for the one, and leave it empty for the other.'
            return Unreadable(f"may be not detected, or not determined. {remedy}", True), ""
        if cell.side in ("none", "unclear"):
            remedy = " (empty the cell if it was not determined)" if cell.side == "unclear" else ""
            return 0.0, f"for nothing detected{remedy}"
        return _beyond_limit(meaning, value, cell.side) if cell.side else (value, how)

    return read


def _parse_or_zero(number: str) -> float:
    """A `number` with either decimal mark, or 0 if it cannot be read. An error of 0 counts as not stated."""
    return numerals.parse(number.replace(",", ".")) or 0.0


def _currency(unit: str) -> str:
    return {"€": "EUR", "$": "USD", "US$": "USD", "£": "GBP"}.get(unit, unit)


def per_cent(meaning: ColumnSpec, title: str, largest: float, plain: float) -> float:
    """What 1% is in the study's unit; 0 if that is unclear. A study in shares has no figure above 1."""
    if meaning.size > 1:
        return 1
    is_capped = meaning.high <= 1 or any(goal.sense == "max" and goal.edges for goal in meaning.goals)
    if meaning.size and is_capped and largest > 1:
        return 0.01
    if "%" in title:
        return 1
    return int(not meaning.size and not 0 < plain < min(2, largest / 10))


def _beyond_limit(meaning: ColumnSpec, limit: float, side: str) -> tuple[Any, str]:
    """The value to take for a cell such as "<0.5", and words for that choice.

    A goal never counts as met unless all that the cell allows would meet it.
    """
    far = meaning.high if side == "above" else max(meaning.low, 0 if limit > 0 else -math.inf)
    usual, how = (
        (limit, "its limit") if side == "above" or limit <= 0 else ((limit + far) / 2, "half its limit")
    )
    worst = min((usual, limit, far), key=meaning.meets)
    if math.isinf(worst) or worst > limit:
        return Unreadable("may or may not meet the goal. Write your best estimate.", True), ""
    return worst, how if worst == usual else "since it is not known to meet the goal"
