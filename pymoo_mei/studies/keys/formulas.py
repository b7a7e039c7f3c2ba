"""The study file's [constants], [formulas] and [outputs]."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed
from pymoo_mei.definition.outputs import Derived, Outputs, Values
from pymoo_mei.definition.variables import Variables
from pymoo_mei.space.box import Box
from pymoo_mei.studies.errors import StudyError, check_names, number, refusal, section
from pymoo_mei.studies.keys import expressions
from pymoo_mei.studies.keys.expressions import BadExpression, Steps
from pymoo_mei.studies.keys.sources import SOURCE_KEYS
from pymoo_mei.studies.text import folded, quoted

MAX_FORMULAS, MAX_STEPS, MAX_MEASURED = 200, 20_000, 200  # the steps are those of all formulas together
OUTPUT_KEYS = ("low", "high", "error", "unit", *SOURCE_KEYS)
N_TRIED = 200  # designs, for one of which a known formula must have a value
FORM = 'Write arithmetic in quotes, such as "7850 * width * height" or "lift / drag".'


@dataclass(frozen=True)
class Formula:
    """A formula as a function of designs (c, v) and their measured outputs, which gives values (c,).

    It is the last of `parts`. Those before it are the formulas that it uses, in the order of computing.
    """

    parts: dict[str, Steps]
    variables: Variables
    constants: Mapping[str, Any]

    @cached_property
    def box(self) -> Box:
        return self.variables.space()

    def __call__(self, rows: Array, measured: Values, shifts: Array | float = 0.0) -> Array:
        found = {
            **measured,
            **self.constants,
            **dict(zip(self.variables.labels, (self.box.values(rows) + shifts).T, strict=True)),
        }
        for name, steps in self.parts.items():
            value = found[name] = expressions.evaluate(steps, lambda step: np.float64(found.get(step, step)))
        return np.broadcast_to(value if steps == [name] else _tidied(value), len(rows))


def _tidied(value: Array) -> Array:
    """The `value` without binary rounding error, so that 3 * 0.2 meets a limit of 0.6."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(value))), 0, 22)
        rounded = np.rint(value * scale) / scale
        return np.where(np.abs(rounded - value) < 1e-15 * np.abs(value), rounded, value)


def with_constants(outputs: Outputs, constants: Mapping[str, Any]) -> Outputs:
    """The `outputs`, with these `constants` written into the formulas. One that uses none stays equal."""
    derived = dict(outputs.derived)
    for name, each in derived.items():
        assert isinstance(each.compute, Formula)
        parts = {
            part: [
                float(constants[step]) if isinstance(step, str) and step in constants else step
                for step in steps
            ]
            for part, steps in each.compute.parts.items()
        }
        derived[name] = replace(each, compute=replace(each.compute, parts=parts))
    return replace(outputs, derived=derived)


def read_constants(table: Any) -> dict[str, Any]:
    check_names("constants", section("constants", table))
    for name, value in table.items():
        if not isinstance(value, str | bool):
            number(f"constants.{name}", value)
    return dict(table)


def read_outputs(
    given: Mapping[str, Any], variables: Variables, constants: dict[str, Any], wanted: list[str]
) -> Outputs:
    """The study's measured and derived outputs, from its [formulas] and [outputs].

    `wanted` are the names that have goals. Any name that is not defined otherwise is measured.
    """
    texts, listings = (section(key, given.get(key, {})) for key in ("formulas", "outputs"))
    for key, table in (("formulas", texts), ("outputs", listings)):
        check_names(key, table)
    errors = _errors(listings, variables.labels)
    wanted = [*wanted, *errors.values()]
    _check_distinct(variables.labels, constants, texts, [*wanted, *listings])
    declared = dict.fromkeys([*variables.labels, *constants, *texts, *wanted, *listings])
    words = {v.name for v in variables.each if not v.is_numeric}
    words |= {name for name, value in constants.items() if isinstance(value, str | bool)}
    for name in words.intersection(wanted):
        raise StudyError(f"{quoted(name)} has a goal, but its options are not numbers. Leave that goal out.")
    steps = _parsed(texts, declared, words)
    steps.update({name: [name] for name in wanted if name in variables.labels})
    uses = {
        name: list(dict.fromkeys(step for step in each if isinstance(step, str)))
        for name, each in steps.items()
    }
    defined = {*variables.labels, *constants, *texts}
    used = dict.fromkeys([*wanted, *(name for each in uses.values() for name in each)])
    measured = [name for name in dict.fromkeys([*used, *listings]) if name not in defined]
    if not 0 < len(measured) <= MAX_MEASURED:
        raise StudyError(
            f"The study has {len(measured)} outputs to measure, besides its formulas and variables. It needs "
            f"from 1 to {MAX_MEASURED}."
        )
    for name in (name for name in listings if name not in used and name not in defined):
        if close := _likely_meant(name, used):
            raise refusal(
                f"outputs.{name}", listings[name], f"nothing uses it. Did you mean {quoted(close)}?"
            )

    derived, reach = {}, dict[str, dict[str, None]]()
    for name in _ordered(uses, texts):
        reach[name] = {each: None for use in uses[name] for each in (*reach.get(use, ()), use)}
        formula = Formula(
            {each: steps[each] for each in (*reach[name], name) if each in steps}, variables, constants
        )
        derived[name] = Derived(formula, tuple(each for each in reach[name] if each not in defined))
        if not derived[name].needs and name in texts:
            _check_defined(name, texts[name], derived[name], formula.box)
    bounds = {name: _bounds(name, each) for name, each in listings.items()}
    return Outputs(bounds, derived, tuple(measured), errors)


def _errors(listings: dict[str, Any], variables: list[str]) -> dict[str, str]:
    """By output, the name of the output that holds its standard deviation."""
    found = {
        name: each["error"] for name, each in listings.items() if isinstance(each, dict) and "error" in each
    }
    for name, own in found.items():
        if not isinstance(own, str) or not own.strip() or own in (name, *variables):
            remedy = f'name the column or the output that holds its deviation, such as "{name} sd".'
            raise refusal(f"outputs.{name}.error", own, remedy)
    check_names("outputs", dict.fromkeys(found.values()))
    return found


def _check_distinct(
    variables: list[str], constants: Collection[str], formulas: Collection[str], outputs: list[str]
) -> None:
    pairs = [
        ("a variable", variables, "a constant", constants),
        ("a variable", variables, "a formula", formulas),
    ]
    pairs += [
        ("a formula", list(formulas), "a constant", constants),
        ("an output", outputs, "a constant", constants),
    ]
    for first, names, second, others in pairs:
        for name in (name for name in names if name in others):
            raise StudyError(f"{quoted(name)} is both {first} and {second}. Rename one.")


def _parsed(texts: dict[str, Any], declared: Collection[str], words: set[str]) -> dict[str, Steps]:
    if len(texts) > MAX_FORMULAS:
        raise StudyError(f"[formulas] holds {len(texts):,}: give {MAX_FORMULAS} at most.")
    found, seen = dict[str, Steps](), set(declared)
    for name, text in texts.items():
        try:
            (found[name], *others), _ = expressions.parse(text, declared)
            if others or sum(map(len, found.values())) > MAX_STEPS:
                raise BadExpression(
                    "it holds a comparison." if others else "the formulas are too long in all."
                )
            for used in (step for step in found[name] if isinstance(step, str)):
                if used in words:
                    raise BadExpression(f"{used} is not a number.")
                if used not in seen and len(seen) < len(declared) + MAX_MEASURED:
                    _check_spelling(used, [each for each in declared if each != name])
                    seen.add(used)
        except BadExpression as error:
            raise refusal(f"formulas.{name}", text, f"{error} {FORM}") from None
    return found


def _check_spelling(name: str, declared: Collection[str]) -> None:
    """Refuse an undeclared `name` in a formula if it is much like a `declared` one.

    Any new name would pass for an output, and a slip would show only after the first evaluation.
    """
    if close := _likely_meant(name, declared):
        raise BadExpression(
            f"there is no {quoted(name)}. Did you mean {quoted(close)}? If it is an output, say so under "
            f"[outputs], as {name} = {{}}."
        )


def _likely_meant(name: str, names: Collection[str]) -> str | None:
    def plain(text: str) -> str:
        return re.sub(r"[0-9]+$", "#", folded(text[:80]))

    spellings = {plain(each): each for each in names}
    close = get_close_matches(plain(name), spellings, 1, 0.75)
    return spellings[close[0]] if close else None


def _ordered(uses: dict[str, list[str]], texts: Collection[str]) -> list[str]:
    """The formulas' names, each after those that it `uses`. A circle is refused."""
    graph = {name: [use for use in each if use in texts] for name, each in uses.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = listed(error.args[1][1:])
        raise StudyError(
            f"[formulas] go round in a circle: {circle}. A formula cannot use its own name."
        ) from None


def _check_defined(name: str, text: str, derived: Derived, box: Box) -> None:
    rows = box.at(np.random.default_rng(0).random((N_TRIED, len(box.low))))
    if np.isnan(derived.at(rows)).all():
        cause = Outputs(derived={name: derived}).value(name, rows[0], {})[1]
        raise refusal(f"formulas.{name}", text, f"it has no value for any of {N_TRIED} designs. {cause}")


def _bounds(name: str, entry: Any) -> tuple[float, float]:
    key = f"outputs.{name}"
    if not isinstance(entry, dict):
        raise refusal(key, entry, 'write { low = 0, high = 100 }, or { file = "out.dat", column = 2 }.')
    section(key, entry, OUTPUT_KEYS)
    low, high = (
        number(f"{key}.{end}", entry[end]) if end in entry else far
        for end, far in (("low", -math.inf), ("high", math.inf))
    )
    if low >= high:
        raise refusal(key, entry, "low must be below high.")
    return low, high
