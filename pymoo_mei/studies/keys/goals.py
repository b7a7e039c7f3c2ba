"""The study file's [objectives] and [constraints]."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.definition.goals import Goal, Goals
from pymoo_mei.definition.limits import MAX_CONSTRAINTS, MAX_OBJECTIVES
from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import StudyError, check_names, refusal, section
from pymoo_mei.studies.text import hint, quoted

SIGNS = {"<": "min", "<=": "min", "≤": "min", ">": "max", ">=": "max", "≥": "max"}
WORDS = {f"{sense}{end}": sense for sense in ("min", "max") for end in ("", "imise", "imize", "imum")}


def read_goals(objectives: Any, constraints: Any) -> Goals:
    found = Goals(_goals("objectives", objectives) + _goals("constraints", constraints))
    if not 1 <= found.n_obj <= MAX_OBJECTIVES:
        raise StudyError(
            f"[objectives] holds {listed(objectives) or 'nothing'}: give from 1 to {MAX_OBJECTIVES}, on "
            'lines such as mass = "< 0.8" and cost = "min".'
        )
    if found.n_constr > MAX_CONSTRAINTS:
        raise StudyError(f"[constraints] holds {found.n_constr} limits: give {MAX_CONSTRAINTS} at most.")
    return found


def changed_goals(goals: Goals, changes: Any) -> Goals:
    """The `goals` with these `changes`, which are written as in the study file.

    An output that is an objective changes as that. One that had no goal gains a constraint.
    """
    if not isinstance(changes, Mapping):
        raise StudyError(f'The goals must be a dict such as {{"mass": "< 1.4"}}, got {quoted(changes)}.')
    each, names = (
        list(goals.each),
        list(dict.fromkeys([*goals.names, *goals.outputs.measured, *goals.outputs.derived])),
    )
    for name, text in changes.items():
        if name not in names:
            raise StudyError(
                f"{quoted(name)} is no output.{hint(str(name), names)} They are {listed(names)}."
            )
        i = next((i for i, goal in enumerate(each) if goal.name == name), len(each))
        each[i : i + 1] = [_goal("objectives" if i < goals.n_obj else "constraints", name, text)]
    return replace(goals, each=tuple(each))


def split_goal(text: str) -> tuple[str, str]:
    """The name and the goal in a text such as "mass < 1.4", "gap = 3 +- 0.1" or "cost = min"."""
    found = re.fullmatch(
        r"(.+?)\s*(?:=\s*[\"']?)?([<>≤≥][^<>]*)|(.+?)\s*(?:=\s*|\s)([^\s=]+(?:\s*(?:\+/?-|±).*)?)",
        text.strip(),
    )
    if found is None:
        raise StudyError(f'--goal {quoted(text)}: give a name and its goal, in quotes, such as "mass < 1.4".')
    name, goal = filter(None, found.groups())
    return name.strip("\"'"), goal.strip("\"'")


def _goals(key: str, table: Any) -> tuple[Goal, ...]:
    check_names(key, section(key, table))
    return tuple(_goal(key, name, text) for name, text in table.items())


def _goal(key: str, name: str, text: Any) -> Goal:
    is_objective, words = key == "objectives", " ".join(text.split()) if isinstance(text, str) else ""
    if is_objective and words.lower() in WORDS:
        return Goal(name, WORDS[words.lower()])
    side, band = (
        re.fullmatch(r"([<>]=?|[≤≥])(.*)", words),
        re.split(r"\+/?-|±", words.translate(numerals.DASHES)),
    )
    values = [numerals.parse(part) for part in ([side[2]] if side else band)]
    numbers = [value for value in values if value is not None and abs(value) < 1e300]
    if side and numbers:
        sense, written = SIGNS[side[1]], f"{side[1]} {side[2].strip()}"
        limit = -numbers[0] if sense == "max" else numbers[0]
        return Goal(name, sense, limit, is_constraint=not is_objective, written=written)
    if len(numbers) == len(values) == 2:
        if numbers[1] <= 0:
            raise refusal(f"{key}.{name}", text, "give the band a width above 0.")
        written = f"{band[0].strip()} +- {band[1].strip()}"
        return Goal(name, "band", numbers[1], numbers[0], not is_objective, written=written)
    forms = (
        '"< 0.8", "> 120", "3 +- 0.1", "min" or "max"' if is_objective else '"<= 0.5", ">= 2" or "3 +- 0.1"'
    )
    close = hint(words, WORDS) if is_objective else ""
    raise refusal(
        f"{key}.{name}", text, f"write {forms}, in quotes, with a decimal point and no unit.{close}"
    )
