"""Saying what is wrong with a user's file, and what to write instead."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.campaign.evaluations import SetupError
from pymoo_mei.studies.text import hint, quoted


class StudyError(SetupError):
    """A mistake in a study file, or in a file that goes with it. The message gives the remedy."""


def refusal(key: str, value: Any, remedy: str) -> StudyError:
    """The error for a `key` of the study file. It quotes the `value`, and gives the `remedy`."""
    return StudyError(f"{key} = {quoted(value)}: {remedy}")


def section(key: str, value: Any, allowed: Collection[str] | None = None) -> dict[str, Any]:
    """The `value` of `key`, checked to be a TOML table that has no keys but the `allowed` ones."""
    if not isinstance(value, dict):
        raise refusal(key, value, f"make it a section, with the heading [{key}] on a line of its own.")
    for name in value if allowed is not None else ():
        if allowed is not None and name not in allowed:
            remedy = (
                f"there is no such key.{hint(name, allowed)} The keys are {listed(allowed, len(allowed))}."
            )
            raise refusal(f"{key}.{name}".lstrip("."), value[name], remedy)
    return value


def number(key: str, value: Any) -> float:
    """The `value` of `key`, checked to be a finite number."""
    if type(value) not in (int, float) or not abs(value) < 1e300 or math.isnan(value):
        raise refusal(key, value, "give a finite number, without quotes.")
    return float(value)


def whole(key: str, value: Any, least: int, most: float = math.inf) -> int:
    """The `value` of `key`, checked to be a whole number from `least` to `most`."""
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or not least <= value <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        raise refusal(key, value, f"give a whole number {span}, without quotes.")
    return value


def flag(key: str, value: Any) -> bool:
    """The `value` of `key`, checked to be true or false."""
    if not isinstance(value, bool):
        raise refusal(key, value, "write true or false, without quotes.")
    return value


def check_names(key: str, names: Iterable[str]) -> None:
    """Refuse a name in the section `key` that is empty, unprintable or has a space at either end."""
    for name in names:
        if not name or name != name.strip() or not name.isprintable():
            raise StudyError(f"[{key}] has the name {quoted(name)}: give a name with no space at its ends.")
