"""The study file's [variables]."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from pymoo_mei._text import exact
from pymoo_mei.definition.variables import Variable
from pymoo_mei.studies.errors import check_names, flag, number, refusal, section
from pymoo_mei.studies.text import hint, quoted

DOMAIN_KEYS = ("low", "high", "step", "options")
FLAGS = ("log", "per_batch", "condition", "given")
KEYS = (*DOMAIN_KEYS, *FLAGS, "default", "only_if", "tolerance", "unit")
MAX_LEVELS = 100_001
FORMS = 'write { low = 0, high = 1 } or { options = ["a", "b"] }.'


@dataclass(frozen=True)
class Input:
    """One entry of [variables]. If `variable` is None, its range or options are to come from the pool."""

    name: str
    variable: Variable | None
    default: Any
    log: bool
    per_batch: bool
    condition: bool
    given: bool


def declared(table: Any, has_pool: bool) -> list[Input]:
    """The entries of the study's [variables], checked."""
    check_names("variables", section("variables", table))
    return [_input(name, entry, has_pool) for name, entry in table.items()]


def choice(name: str, options: list[Any]) -> Variable:
    """A variable that takes one of these `options`."""
    return Variable(name, "choice", 0.0, len(options) - 1.0, tuple(options))


def words(variables: Iterable[Variable]) -> list[str]:
    """The options that are text."""
    return [option for variable in variables for option in variable.options if isinstance(option, str)]


def with_default(variable: Variable, default: Any) -> Variable:
    """The `variable` with this `default`, checked. It may be a value that is no longer on offer."""
    key = f"variables.{variable.name}.default"
    if default is not None and variable.is_numeric:
        number(key, default)
    elif default is not None and not isinstance(default, str | int | float):
        raise refusal(key, default, "give one option.")
    elif (
        isinstance(default, str)
        and default not in variable.options
        and (close := hint(default, words([variable])))
    ):
        raise refusal(key, default, f"there is no such option.{close}")
    return replace(variable, default=default)


def check_log(variable: Variable) -> None:
    """Refuse a log scale for a `variable` whose values are not all positive numbers."""
    key = f"variables.{variable.name}.log"
    if not variable.is_numeric:
        raise refusal(key, True, "the options are not all numbers, so leave it out.")
    if (least := variable.value_bounds[0]) <= 0:
        raise refusal(key, True, f"the values go down to {least:g}. Keep low above 0, or leave log out.")


def _input(name: str, entry: Any, has_pool: bool) -> Input:
    key = f"variables.{name}"
    if not isinstance(entry, dict):
        raise refusal(key, entry, FORMS)
    given = set(section(key, entry, KEYS)) & set(DOMAIN_KEYS)
    flags = {each: flag(f"{key}.{each}", entry.get(each, False)) for each in FLAGS}
    if len(roles := [each for each in FLAGS[1:] if flags[each]]) > 1:
        raise refusal(key, entry, f"it cannot be both {roles[0]} and {roles[1]}. Leave one out.")
    if not given and has_pool and not flags["given"]:
        return Input(name, None, entry.get("default"), **flags)
    if given == {"options"}:
        variable = choice(name, _options(f"{key}.options", entry["options"]))
    elif "options" in given:
        raise refusal(key, entry, "give either options, or low and high.")
    elif lacking := [end for end in ("low", "high") if end not in given]:
        raise refusal(key, entry, f"it lacks {' and '.join(lacking)}; {FORMS}")
    else:
        variable = _range(name, entry)
    if flags["log"]:
        check_log(variable)
    return Input(name, variable, entry.get("default"), **flags)


def _options(key: str, options: Any) -> list[Any]:
    if not isinstance(options, list) or not 0 < len(options) <= MAX_LEVELS:
        raise refusal(key, options, 'give a list such as ["oven", "autoclave"] or [1, 2, 5].')
    seen: set[Any] = set()
    for option in options:
        if not isinstance(option, str | bool):
            if not isinstance(option, int | float):
                raise refusal(
                    key, options, f"{quoted(option)} is neither text nor a number. Put it in quotes."
                )
            number(key, option)
        elif not str(option).strip():
            raise refusal(key, options, 'an empty cell would stand for no value. Write "none" for "".')
        marks = {exact(option).strip()} | ({option} if type(option) in (int, float) else set())
        if marks & seen:
            raise refusal(key, options, f"{quoted(option)} is there twice. Remove one.")
        seen |= marks
    return options


def _range(name: str, entry: dict[str, Any]) -> Variable:
    key = f"variables.{name}"
    low, high = (number(f"{key}.{end}", entry[end]) for end in ("low", "high"))
    if low > high:
        raise refusal(key, entry, "low is above high. Swap them.")
    if "step" not in entry:
        return Variable(name, "real", low, high)
    step = number(f"{key}.step", entry["step"])
    if step <= 0 or low < high < low + step * (1 - 1e-9):
        raise refusal(f"{key}.step", entry["step"], f"give a step above 0 and at most {high - low:g}.")
    if step == 1 and low.is_integer():
        return Variable(name, "integer", low, float(math.floor(high)))
    first, last, stride = (Decimal(repr(value)) for value in (low, high, step))
    count = int((last - first) / stride + Decimal("1e-9")) + 1
    if count > MAX_LEVELS:
        raise refusal(
            f"{key}.step", entry["step"], f"that makes over {MAX_LEVELS:,} values. Leave so fine a step out."
        )
    kind = int if low.is_integer() and step.is_integer() else float
    return choice(name, list(dict.fromkeys(kind(min(first + k * stride, last)) for k in range(count))))
