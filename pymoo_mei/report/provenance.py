"""What the page says of the study itself: its variables, how its results were made, and its earlier goals."""

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from pymoo_mei._text import format_values, listed, plural
from pymoo_mei.definition.goals import Goals
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.studies.actions.check import scatter_in_words, variable_in_words
from pymoo_mei.studies.spec import StudySpec


def facts(study: StudySpec, table: Any, found: Assessment) -> dict[str, list[str]]:
    """Lines on the study, by their heading. `table` holds its results, or is None for its own runs."""
    space, keys = found.space, study.keys
    variables = enumerate(found.variables.each)
    parts = {
        "Variables": [
            variable_in_words(v, i in space.log, study.units.get(v.name, "")) for i, v in variables
        ],
        "Rules": [rule.name for rule in space.rules]
        + ([f"Only the candidates of {_name(keys['candidates'])}"] if study.pool else []),
        "Scatter": list(scatter_in_words(study)),
        "Constants": list(filter(None, [format_values(study.problem.constants, 12)])),
        "Formulas": [f"{name} = {text}" for name, text in keys.get("formulas", {}).items()],
        "Results": list(_sources(study, table)),
        "Goals as they changed": _history(found.past_goals),
    }
    return {title: lines for title, lines in parts.items() if lines}


def version() -> str:
    """The package's version, or an empty text if it is not installed."""
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("pymoo-mei")
    return ""


def _sources(study: StudySpec, table: Any) -> Iterator[str]:
    settings = study.settings
    if table is not None:
        yield f"Read from {_name(table)}"
    elif settings.steps:
        commands = ", then ".join(shlex.join(step.command) for step in settings.steps)
        where = "" if settings.slurm is None else ", as SLURM jobs"
        yield f"Solved by {commands}{where}. The search had the seed {settings.seed}"
        if settings.templates:
            yield f"Input from {listed(settings.templates)}"
    if study.coarse:
        constants = format_values(study.coarse.constants)
        yield f"Coarse ones have {constants}, and cost {study.coarse.cost:g} of a full one"
    if study.data is not None:
        yield f"Earlier ones from {_name(study.data)}"
    for table in study.related_tables.values():
        yield f"Those of a similar problem from {_name(table)}"


def _name(table: Any) -> str:
    return Path(table).name if isinstance(table, str | os.PathLike) else "a DataFrame"


def _history(past: list[tuple[int, Goals]]) -> list[str]:
    """A line for each set of goals that the study has had. There are none if it has had only one."""
    lines = list[str]()
    for count, goals in past if len(past) > 1 else []:
        when = f"After {plural(count, 'evaluation')}" if lines else "At first"
        lines.append(f"{when}: " + "; ".join(f"{goal.name} {goal.text}" for goal in goals.each))
    return lines
