"""The study file's `forbid` and `at_most`, as rules, and its variables' `only_if`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.definition.variables import Variable
from pymoo_mei.space.rules import Combination, NonZero, Rule
from pymoo_mei.studies.errors import refusal, section, whole
from pymoo_mei.studies.keys import inputs
from pymoo_mei.studies.text import hint, quoted

MAX_ENTRIES = 1000


def forbidden(given: Any, variables: Sequence[Variable]) -> list[Rule]:
    """A rule for each entry of the key `forbid`, which names values that may not occur together."""
    rules = []
    for key, entry in _entries("forbid", given, '[{ solvent = "water", base = ["NaH", "LiHMDS"] }]'):
        values = {}
        for name, options in entry.items():
            i, options = (
                _index(f"{key}.{name}", name, variables),
                options if isinstance(options, list) else [options],
            )
            if not options:
                raise refusal(f"{key}.{name}", options, "list one value or more.")
            values[i] = np.array([_value(f"{key}.{name}", option, variables[i]) for option in options])
        rules.append(_rule(key, entry, 0, Combination(values)))
    return rules


def at_most(given: Any, variables: Sequence[Variable]) -> list[Rule]:
    """A rule for each entry of the key `at_most`, which limits how many of some variables are not zero."""
    rules = []
    for key, entry in _entries("at_most", given, '[{ count = 2, of = ["slag", "ash", "clay"] }]'):
        names = section(key, entry, ("count", "of")).get("of")
        if "count" not in entry or not isinstance(names, list) or not names:
            raise refusal(key, entry, 'give both keys, as in { count = 2, of = ["slag", "ash", "clay"] }.')
        count, columns = (
            whole(f"{key}.count", entry["count"], 0),
            [_index(f"{key}.of", x, variables) for x in names],
        )
        if len(set(columns)) < len(columns):
            raise refusal(f"{key}.of", names, "one is there twice. Remove it.")
        for variable in (variables[i] for i in columns):
            is_open = variable.is_numeric and variable.low <= variable.number(0) <= variable.high
            if not is_open and not (variable.is_numeric and variable.low == variable.high):
                remedy = f"{variable.name} can never be zero. Let it be, or leave it out and lower the count."
                raise refusal(f"{key}.of", names, remedy)
        rules.append(_rule(key, entry, count, NonZero(np.array(columns))))
    return rules


def with_dependences(variables: Sequence[Variable], entries: dict[str, Any]) -> list[Variable]:
    """The `variables`, each with the `only_if` of its entry in [variables], checked."""
    found = list(variables)
    for i, variable in enumerate(variables):
        entry, key = entries.get(variable.name, {}), f"variables.{variable.name}"
        if (given := entry.get("only_if")) is None:
            continue
        if not isinstance(given, dict) or not given:
            raise refusal(f"{key}.only_if", given, 'name the options, as in { additive = ["A", "B"] }.')
        if variable.default is None or (variable.kind == "integer" and variable.default % 1):
            whole_ = " whole" if variable.kind == "integer" else ""
            raise refusal(key, entry, f"give it a default: the{whole_} value that it has otherwise.")
        for role in (each for each in ("per_batch", "condition", "given") if entry.get(each)):
            raise refusal(key, entry, f"it cannot have both only_if and {role}. Leave one out.")
        parents = [
            _parent(f"{key}.only_if.{name}", name, values, i, variables, entries)
            for name, values in given.items()
        ]
        found[i] = replace(variable, only_if=tuple(parents))
    return found


def _parent(
    key: str, name: str, values: Any, child: int, variables: Sequence[Variable], entries: dict[str, Any]
) -> tuple[str, tuple[Any, ...]]:
    """The `name` of a variable on which that with the index `child` depends, and its `values`, checked."""
    j, entry = _index(key, name, variables), entries.get(name, {})
    if j == child or (j > child and "only_if" in entry):
        raise refusal(key, values, f"{name} has an only_if too, so it must stand above this variable.")
    if entry.get("condition") or entry.get("given"):
        raise refusal(key, values, f"{name} is no part of a design. Name a variable that is chosen.")
    if variables[j].kind == "real" and variables[j].low < variables[j].high:
        raise refusal(key, values, f"{name} has no options or steps. Give it some.")
    if not (values := values if isinstance(values, list) else [values]):
        raise refusal(key, values, "list one value or more.")
    for value in values:
        _value(key, value, variables[j])
    return name, tuple(values)


def _entries(key: str, given: Any, example: str) -> list[tuple[str, dict[str, Any]]]:
    given = [given] if isinstance(given, dict) else given
    if not isinstance(given, list) or not all(isinstance(entry, dict) and entry for entry in given):
        raise refusal(key, given, f"give a list such as {example}.")
    if len(given) > MAX_ENTRIES:
        raise refusal(key, given, f"give {MAX_ENTRIES:,} at most, or list what is allowed as candidates.")
    return [(f"{key}[{i}]", entry) for i, entry in enumerate(given)]


def _rule(key: str, entry: Any, most: int, measure: Any) -> Rule:
    return Rule(f"{key} = {quoted(entry)}", np.array([-np.inf]), np.array([float(most)]), measure)


def _index(key: str, name: Any, variables: Sequence[Variable]) -> int:
    names = [variable.name for variable in variables]
    if name not in names:
        raise refusal(
            key, name, f"there is no such variable.{hint(str(name), names)} They are {listed(names)}."
        )
    return names.index(name)


def _value(key: str, option: Any, variable: Variable) -> float:
    """A variable's `option` as rules see it: a number, or the index of a word."""
    if variable.kind == "real" and variable.low < variable.high:
        raise refusal(key, option, "the variable has no options or steps. Give it some, or use rules.")
    is_number = type(option) in (int, float)
    number = (
        variable.number(option)
        if is_number or (variable.options and isinstance(option, str | bool))
        else np.nan
    )
    if not variable.low <= number <= variable.high or (variable.kind == "integer" and number % 1):
        offer = (
            listed(map(quoted, variable.options))
            or f"whole numbers from {variable.low:g} to {variable.high:g}"
        )
        raise refusal(
            key,
            option,
            f"there is no such value.{hint(str(option), inputs.words([variable]))} They are {offer}.",
        )
    return float(number if variable.levels is None else variable.levels[int(number)])
