"""The study file's [coarse]: the same solver with other constants, at a share of the cost."""

from collections.abc import Mapping
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.definition.outputs import Outputs
from pymoo_mei.studies.errors import StudyError, number, refusal, section
from pymoo_mei.studies.keys.formulas import with_constants
from pymoo_mei.studies.text import hint, quoted

KEYS = ("cost", "constants")
COST = "the cost of a coarse evaluation as a share of a full one, between 0 and 1, such as 0.1."
CONSTANTS = "those of [constants] that differ in a coarse evaluation, as in constants = { cells = 4000 }."


def read_coarse(table: Any, constants: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
    """The cost of a coarse evaluation, and the coarse values of those `constants` that differ."""
    for name in section("coarse", table).keys() & constants.keys() - set(KEYS):
        remedy = f"write constants = {quoted({name: table[name]})}, under [coarse]."
        raise refusal(f"coarse.{name}", table[name], remedy)
    section("coarse", table, KEYS)
    for key, meaning in zip(KEYS, (COST, CONSTANTS), strict=True):
        if key not in table:
            raise StudyError(f"[coarse] lacks the key {key}. Give {meaning}")
    cost, changes = table["cost"], table["constants"]
    if type(cost) is not float or not 0 < cost < 1:
        raise refusal("coarse.cost", cost, f"give, without quotes, {COST}")
    if not isinstance(changes, dict) or not changes:
        raise refusal("coarse.constants", changes, f"give {CONSTANTS}")
    for name, value in changes.items():
        _check_change(name, value, constants)
    return cost, dict(changes)


def _check_change(name: str, value: Any, constants: Mapping[str, Any]) -> None:
    key = f"coarse.constants.{name}"
    if name not in constants:
        others = f"{hint(name, constants)} They are {listed(constants)}." if constants else ""
        raise refusal(
            key, value, f"there is no such constant.{others} Give its full value under [constants]."
        )
    if not isinstance(full := constants[name], str | bool):
        number(key, value)
    elif type(value) is not type(full):
        raise refusal(key, value, f"give a value of the same kind as {quoted(full)}, its full one.")
    if value == full:
        raise refusal(key, value, "that is its full value too. Give the coarse model's, or leave it out.")


def check_formulas(full: Outputs, coarse: Outputs, changes: Mapping[str, Any]) -> None:
    """Refuse a formula of outputs that uses a constant which [coarse] `changes`.

    Results of both kinds are worked out by the same formulas, so those may not depend on the kind.
    """
    for name, each in full.derived.items():
        if each.needs and each != coarse.derived[name]:
            used = [c for c in changes if each != with_constants(full, {c: changes[c]}).derived[name]]
            raise StudyError(
                f"formulas.{name} is computed from outputs and from {listed(used)}, which [coarse] changes. "
                f"But it must be the same formula for both kinds of result. Have the solver give {name}, or "
                "give that constant as an output with another name."
            )
