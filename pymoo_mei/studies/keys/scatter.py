"""The study file's tolerances, conditions, given variables and pass rate."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pymoo_mei._text import exact, listed
from pymoo_mei.definition.scatter_options import BadScatter, Evenly, ScatterOptions
from pymoo_mei.definition.variables import Variable, Variables
from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import StudyError, refusal
from pymoo_mei.studies.text import hint, quoted

KEYS = {"tolerances": "tolerance", "conditions": "condition"}  # by option


def read_scatter(keys: Mapping[str, Any], variables: Variables, today: Mapping[str, Any]) -> ScatterOptions:
    """The options that the study's `keys` amount to. A given variable that `today` lacks has None."""
    entries = [(v, keys.get("variables", {}).get(v.name, {})) for v in variables.each]
    return ScatterOptions(
        {v.name: entry["tolerance"] for v, entry in entries if "tolerance" in entry},
        {v.name: _conditions(v, entry) for v, entry in entries if entry.get("condition")},
        {v.name: today.get(v.name) for v, entry in entries if entry.get("given")},
        keys.get("pass_rate"),
    )


def todays_values(options: ScatterOptions, variables: Variables, given: Any) -> dict[str, Any]:
    """The values `given`, which may be texts from the command line, of the study's given variables."""
    if not isinstance(given, Mapping):
        raise StudyError(f'given must be a dict such as {{"humidity": 55}}, got {quoted(given)}.')
    found = {}
    for name, value in given.items():
        if name not in options.given:
            others = f"They are {listed(options.given)}." if options.given else "Mark it with given = true."
            raise StudyError(f"{quoted(name)} is no given variable.{hint(str(name), options.given)} {others}")
        variable = variables.each[variables.labels.index(name)]
        options_by_text = {exact(option): option for option in variable.options}
        number = numerals.parse(value) if isinstance(value, str) and variable.is_numeric else None
        found[name] = (
            options_by_text.get(value, value if number is None else number)
            if isinstance(value, str)
            else value
        )
    return found


def check_today(options: ScatterOptions) -> None:
    """Refuse to choose designs while a given variable has no value for today."""
    for name in (name for name, value in options.given.items() if value is None):
        raise StudyError(
            f"{name} is given, so designs are chosen for today's value. Say it, as in --given {name}=VALUE, "
            "or from Python with given=."
        )


@contextmanager
def worded_as_keys(keys: Mapping[str, Any]) -> Iterator[None]:
    """Within the block, make a mistake in the scatter name the key of the study that holds it."""
    try:
        yield
    except BadScatter as error:
        if error.option not in KEYS:
            raise StudyError(
                f"The given {error.name} may not be {quoted(error.value)}: {error.why}"
            ) from None
        key = KEYS[error.option]
        value = keys["variables"][error.name][key]
        raise refusal(f"variables.{error.name}.{key}", value, error.why) from None


def _conditions(variable: Variable, entry: Mapping[str, Any]) -> Any:
    """Every option, or an even scatter between `low` and `high`."""
    if variable.low < variable.high and ("low" in entry or not variable.options):
        return Evenly(*variable.value_bounds)
    return list(variable.options) or [variable.value(variable.low)]
