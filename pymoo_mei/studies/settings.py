"""The study file's [run]."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import PurePath
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.algorithms.checks import MAX_BATCH, MAX_EVALUATIONS
from pymoo_mei.studies.mistakes import hint, number, refusal, section, whole

COUNTS = {"budget": (1, MAX_EVALUATIONS), "workers": (1, MAX_BATCH), "retries": (0,), "seed": (0,)}


@dataclass(frozen=True)
class Settings:
    command: tuple[str, ...] = ()
    templates: tuple[str, ...] = ()
    results: str | None = None
    patterns: dict[str, str] = field(default_factory=dict)
    budget: int | None = None
    workers: int = 1
    timeout: float | None = None
    retries: int = 0
    seed: int = 0

    @classmethod
    def of(cls, table: Any, outputs: Collection[str]) -> "Settings":
        given = dict(section("run", table, [each.name for each in fields(cls)]))
        for key in given.keys() & COUNTS:
            given[key] = whole(f"run.{key}", given[key], *COUNTS[key])
        for key, example in (("command", '["./solver", "input.dat"]'), ("templates", '["input.dat"]')):
            if key in given:
                given[key] = _texts(key, given[key], example)
        if "command" in given and not any(given["command"][:1]):
            raise refusal("run.command", table["command"], 'name the program, as in ["./solver"].')
        if "timeout" in given and number("run.timeout", given["timeout"]) <= 0:
            raise refusal("run.timeout", given["timeout"], "give seconds above 0, or leave it out.")
        if "results" in given and not is_inside(given["results"]):
            remedy = 'name a file that the solver writes in its own folder, such as "out.json".'
            raise refusal("run.results", given["results"], remedy)
        for name, pattern in section("run.patterns", given.get("patterns", {})).items():
            _check_pattern(name, pattern, outputs)
        return cls(**given)


def is_inside(path: Any) -> bool:
    """Whether it is a path that stays within the folder that it starts from."""
    if not isinstance(path, str) or "\0" in path:
        return False
    return bool(PurePath(path).parts) and not PurePath(path).anchor and ".." not in PurePath(path).parts


def _texts(key: str, value: Any, example: str) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(each, str) and "\0" not in each for each in value):
        shell = " No shell is used, so each argument is one item." * (key == "command")
        raise refusal(f"run.{key}", value, f"give a list of texts, each in quotes, such as {example}.{shell}")
    return tuple(value)


def _check_pattern(name: str, pattern: Any, outputs: Collection[str]) -> None:
    key, form = f"run.patterns.{name}", r"with one group in brackets round the number, as in 'Gain: (\S+)'."
    if name not in outputs:
        raise refusal(
            key, pattern, f"there is no such output.{hint(name, outputs)} They are {listed(outputs)}."
        )
    try:
        groups = re.compile(pattern).groups
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise refusal(key, pattern, f"{error}. Give a regular expression {form}") from None
    if groups != 1:
        raise refusal(key, pattern, f"give a regular expression {form}")
