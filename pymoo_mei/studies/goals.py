"""What is asked of each output, and the one place where the user's signs become pymoo's F, G and R."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.checks import MAX_CONSTRAINTS, MAX_OBJECTIVES
from pymoo_mei.studies import numerals
from pymoo_mei.studies.mistakes import StudyError, check_names, hint, listed, refusal, section

SIGNS = {"<": "min", "<=": "min", "≤": "min", ">": "max", ">=": "max", "≥": "max"}
WORDS = {f"{sense}{end}": sense for sense in ("min", "max") for end in ("", "imise", "imize", "imum")}


@dataclass(frozen=True)
class Goal:
    """`sense` is "min", "max" or "band". `value` is the goal or the band's centre, and may be None."""

    name: str
    text: str
    sense: str
    value: float | None = None
    tolerance: float = 0.0

    @property
    def sign(self) -> int:
        return -1 if self.sense == "max" else 1

    @property
    def span(self) -> tuple[float, float]:
        """The values that meet it."""
        if self.value is None:
            return -math.inf, math.inf
        if self.sense == "band":
            return _minus(self.value, self.tolerance), _minus(self.value, -self.tolerance)
        return (self.value, math.inf) if self.sense == "max" else (-math.inf, self.value)

    @property
    def edges(self) -> list[tuple[int, float]]:
        """As a constraint, it is sign * (output - edge) <= 0 for each of these."""
        return [(sign, edge) for sign, edge in zip((-1, 1), self.span, strict=True) if math.isfinite(edge)]

    def is_met(self, output: float) -> bool:
        return math.isfinite(output) and self.span[0] <= output <= self.span[1]

    def cost(self, output: float) -> float:
        """What is minimised. NaN, which is unknown, and infinity, which has failed, stay as they are."""
        if not math.isfinite(output):
            return abs(output)
        return abs(_minus(output, self.value or 0.0)) if self.sense == "band" else self.sign * output

    def told(self, cost: float) -> str:
        """A cost in the user's terms."""
        if self.sense == "band":
            return f"within {numerals.short(max(cost, 0.0), 3)} of {numerals.short(self.value, 12)}"
        return numerals.short(self.sign * cost, 4)


@dataclass(frozen=True)
class Goals:
    objectives: tuple[Goal, ...]
    constraints: tuple[Goal, ...]

    @classmethod
    def of(cls, objectives: Any, constraints: Any) -> "Goals":
        found = cls(_goals("objectives", objectives), _goals("constraints", constraints))
        if not 2 <= len(found.objectives) <= MAX_OBJECTIVES:
            raise StudyError(
                f"[objectives] holds {listed(objectives) or 'nothing'}: give from 2 to {MAX_OBJECTIVES}, on "
                'lines such as mass = "< 0.8" and cost = "min".'
            )
        if found.n_constr > MAX_CONSTRAINTS:
            raise StudyError(f"[constraints] holds {found.n_constr} limits: give {MAX_CONSTRAINTS} at most.")
        return found

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.owners))

    @property
    def owners(self) -> list[str]:
        """The output behind each column of F and G."""
        return [goal.name for goal in self.objectives] + [g.name for g in self.constraints for _ in g.edges]

    @property
    def n_constr(self) -> int:
        return len(self.owners) - len(self.objectives)

    @property
    def ref_point(self) -> Array | None:
        R = [math.inf if goal.value is None else goal.sign * goal.value for goal in self.objectives]
        R = [
            goal.tolerance if goal.sense == "band" else r for goal, r in zip(self.objectives, R, strict=True)
        ]
        return None if np.isinf(R).all() else np.array(R)

    @property
    def meaning(self) -> str:
        """Differs whenever the same outputs would give other F or G. Journals store it as the name."""
        F = [
            f"|{g.name} - {g.value!r}|" if g.sense == "band" else f"{g.sense} {g.name}"
            for g in self.objectives
        ]
        G = [
            f"{g.name} {'<=' if sign > 0 else '>='} {edge!r}"
            for g in self.constraints
            for sign, edge in g.edges
        ]
        return "; ".join(F + G)

    def costs(self, outputs: Mapping[str, float]) -> dict[str, Array]:
        """F and G."""
        values = {name: outputs.get(name, math.nan) for name in self.names}
        G = np.array([sign * (values[g.name] - edge) for g in self.constraints for sign, edge in g.edges])
        F = np.array([goal.cost(values[goal.name]) for goal in self.objectives])
        return {"F": F, "G": np.where(np.isfinite(G), G, np.abs(G))}

    def unfolded(self) -> "Goals":
        """With each band's output itself as the objective, since a distance does not tell the side."""
        plain = (Goal(g.name, "min", "min") if g.sense == "band" else g for g in self.objectives)
        return replace(self, objectives=tuple(plain))

    def reading(self, name: str) -> tuple[int, int, float]:
        """The column of F and G, a sign and an offset that give the output back. Needs `unfolded` goals."""
        j = self.owners.index(name)
        ways = [(g.sign, 0.0) for g in self.objectives] + [e for g in self.constraints for e in g.edges]
        return j, *ways[j]


def _goals(key: str, table: Any) -> tuple[Goal, ...]:
    check_names(key, section(key, table))
    return tuple(_goal(key, name, text) for name, text in table.items())


def _goal(key: str, name: str, text: Any) -> Goal:
    is_objective, words = key == "objectives", " ".join(text.split()) if isinstance(text, str) else ""
    if is_objective and words.lower() in WORDS:
        return Goal(name, WORDS[words.lower()], WORDS[words.lower()])
    side, band = (
        re.fullmatch(r"([<>]=?|[≤≥])(.*)", words),
        re.split(r"\+/?-|±", words.translate(numerals.DASHES)),
    )
    values = [numerals.parse(part) for part in ([side[2]] if side else band)]
    numbers = [value for value in values if value is not None and abs(value) < 1e300]
    if side and numbers:
        return Goal(name, f"{side[1]} {side[2].strip()}", SIGNS[side[1]], numbers[0])
    if len(numbers) == len(values) == 2:
        if numbers[1] <= 0:
            raise refusal(f"{key}.{name}", text, "give the band a width above 0.")
        return Goal(name, f"{band[0].strip()} +- {band[1].strip()}", "band", *numbers)
    forms = (
        '"< 0.8", "> 120", "3 +- 0.1", "min" or "max"' if is_objective else '"<= 0.5", ">= 2" or "3 +- 0.1"'
    )
    close = hint(words, WORDS) if is_objective else ""
    raise refusal(
        f"{key}.{name}", text, f"write {forms}, in quotes, with a decimal point and no unit.{close}"
    )


def _minus(a: float, b: float) -> float:
    """In decimals, so that 3.1 lies within 3 +- 0.1."""
    return float(Decimal(repr(float(a))) - Decimal(repr(float(b))))
