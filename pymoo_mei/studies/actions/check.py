"""What `pymoo-mei check` shows: the study as it was understood, and what one design's solver would get."""

import shlex
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from pymoo_mei._text import exact, format_values, listed, plural, short
from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.definition.variables import Variable
from pymoo_mei.notices import Notice
from pymoo_mei.running import supervisor
from pymoo_mei.space.sampling import centred_design
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.studies.actions import readiness
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.keys.start import rows_to_evaluate
from pymoo_mei.studies.opening import open_to_read
from pymoo_mei.studies.problem import Coarse
from pymoo_mei.studies.solver import folders, templates
from pymoo_mei.studies.solver.command import Command
from pymoo_mei.studies.solver.logs import AmbiguousOutput, MissingOutput
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.text import quoted

MAX_WHOLE = 40  # lines of a file that is shown whole
MAX_FILLED = 200  # lines with placeholders that are shown of a longer file
MAX_WIDTH = 200  # characters that are shown of a line


def check(study: StudySpec, table: Any) -> list[str]:
    """The lines of `pymoo-mei check`. It refuses what `run` would, and evaluates and writes nothing."""
    notes = readiness.check_solver(study, None) if study.settings.steps else []
    notices: list[Notice] = []
    with open_to_read(study, table, notices.append, by_row=True) as opened:
        campaign = opened.campaign
        readiness.check_start(opened.study, campaign)
        lines = _explained(opened.study, campaign.proposable)
    if opened.lines:
        lines += ["Rows:", *(f"  {line}" for line in opened.lines)]
    kinds = Counter(each.design.is_coarse for each in campaign.evaluations)
    others = {"coarse": kinds[True], "related": campaign.n_related}
    known = [plural(kinds[False], "result"), *(f"{n} {kind}" for kind, n in others.items() if n)]
    lines.append(f"Known: {', '.join(known)}, and {opened.n_pending} pending.")
    notes += [*study.notes, *opened.notes, *(each.text(for_study=True) for each in notices)]
    return [*lines, *(f"Note: {note}" for note in notes)]


def _explained(study: StudySpec, space: DesignSpace) -> list[str]:
    """The study as it was understood. `space` holds the designs that may be proposed."""
    given, settings = study.solver.command.placeholders, study.settings
    scaled, bounds = study.problem.space.log, study.goals.outputs.bounds
    errors = study.goals.outputs.errors
    parts = {
        "Variables": [
            variable_in_words(v, i in scaled, study.units.get(v.name, ""))
            + "".join(f"; only if {name} is {' or '.join(map(quoted, values))}" for name, values in v.only_if)
            + ("; the same for a whole batch" if v.name in study.per_batch else "")
            for i, v in enumerate(study.variables.each)
        ],
        "Scatter": list(scatter_in_words(study)),
        "Rules": [rule.name for rule in study.problem.space.rules],
        "Candidates": [plural(len(space.pool.rows), "design")] if space.pool else [],
        "Constants": [f"{name} = {quoted(value)}" for name, value in given.constants.items()],
        "Coarse": list(_coarse(study.coarse)) if study.coarse else [],
        "Formulas": [f"{name} = {text}" for name, text in study.keys.get("formulas", {}).items()],
        "Objectives": [f"{g.name} {g.text}" for g in study.goals.each if not g.is_constraint],
        "Search": ["The whole front"] if study.seeks_front else [],
        "Constraints": [f"{g.name} {g.text}" for g in study.goals.each if g.is_constraint],
        "Outputs": [
            (str(source) if settings.steps else name)
            + (
                f"; between {bounds[name][0]:g} and {bounds[name][1]:g}"
                if np.isfinite(bounds.get(name, np.inf)).any()
                else ""
            )
            + (f"; its error is {errors[name]}" if name in errors else "")
            for name, source in study.solver.reading.sources.items()
        ],
        "Start": list(map(format_values, study.start)),
    }
    if settings.steps:
        parts["Run"] = list(_run(study))
        rows = rows_to_evaluate(study.start, study.variables, space)
        rows = np.vstack(
            [rows[np.isfinite(rows).all(axis=1)], centred_design(space, 1, np.random.default_rng(0))]
        )
        design = study.variables.designs(rows[:1])[0]
        full = parts[f"For the design {format_values(design)}"] = list(
            _solver_input(study.solver.command, design)
        )
        if study.coarse:
            differing = _differing(list(_solver_input(study.coarse.solver.command, design)), full)
            parts["What differs in a coarse evaluation of it"] = differing or [f"Only {folders.DESIGN}"]
        for attempt in [
            each for each in folders.attempts(study.folder) if each.ending() and not each.stopped_by()
        ][-1:]:
            name = attempt.folder.name + (" (coarse)" if attempt.is_coarse else "")
            parts[f"Read from the latest folder, {name}"] = list(_outputs_read(study, attempt))
    return [
        line for title, lines in parts.items() if lines for line in (f"{title}:", *(f"  {x}" for x in lines))
    ]


def variable_in_words(variable: Variable, is_log: bool, unit: str) -> str:
    """The `variable` with its range or its options, in one line."""
    if variable.low == variable.high:
        text = f"fixed at {quoted(variable.value(variable.low))}"
    elif variable.options:
        text = f"one of {listed(map(quoted, variable.options), 8)}"
    else:
        whole = "" if variable.kind == "real" else ", whole"
        text = f"{short(variable.low, 12)} to {short(variable.high, 12)}{whole}"
    default = "" if variable.default is None else f"; {quoted(variable.default)} where a result lacks it"
    scale = ", on a log scale" if is_log else ""
    return f"{variable.name}: {text}{unit and ' '}{unit}{scale}{default}"


def scatter_in_words(study: StudySpec) -> Iterator[str]:
    """A line for each tolerance, condition and given variable, and one for the pass rate."""
    options = study.problem.scatter
    for name, size in options.tolerances.items():
        how = (
            f"normally, with a deviation of {size['sd']}"
            if isinstance(size, dict)
            else f"by up to ±{size}, evenly"
        )
        yield f"{name}: builds differ from the design {how}"
    for name, values in options.conditions.items():
        yield f"{name}: " + (
            "a design must work at every one" if isinstance(values, list) else "scatters evenly in service"
        )
    yield from (f"{name}: measured, and not chosen" for name in options.given)
    if study.scatter.laws:
        yield f"{100 * study.scatter.rate:g}% of builds must meet all goals and constraints at once"


def _coarse(coarse: Coarse) -> Iterator[str]:
    yield from (f"{name} = {quoted(value)}" for name, value in coarse.constants.items())
    yield f"Each evaluation takes {coarse.cost:g} of the budget, where a full one takes 1"


def _run(study: StudySpec) -> Iterator[str]:
    settings = study.settings
    budget = plural(settings.budget, "evaluation") if settings.budget else "Until convergence"
    where = "on this machine" if settings.slurm is None else "as SLURM jobs"
    timeout = f"a time-out of {settings.timeout:g} seconds" if settings.timeout else "no time-out"
    yield f"{budget}, {settings.workers} at a time {where}, with {timeout}, in {study.folder}"
    yield from (f"A design fails if its solver prints {pattern}" for pattern in settings.fail_on)
    yield from (f"A design fails unless its solver prints {pattern}" for pattern in settings.require)
    if settings.wait_for:
        yield f"It has ended once {settings.wait_for} is there"


def _solver_input(command: Command, design: dict[str, Any]) -> Iterator[str]:
    """Lines that show what the solver would get for `design`: its commands and its filled templates."""
    values = command.placeholders.of(design, strict=False)
    if command.settings.slurm is not None:
        yield shlex.join(["sbatch", *command.slurm_options(values)])
    for step, filled in zip(command.steps, command.filled_steps(values, ""), strict=True):
        env = [
            f"{name}={shlex.quote(supervisor.expanded(text))} "
            for name, text in command.environment(step, values).items()
        ]
        stdin = f" < {filled['stdin']}" if step.stdin else ""
        yield "$ " + "".join(env) + shlex.join(filled["command"]) + stdin
    copied = []
    for source, place in (each for each in command.files() if each[0].is_file()):
        if (found := templates.decoded(source, values)) is None:
            copied.append(place.as_posix())
            continue
        lines = found[0].splitlines()
        shown = [
            i for i, line in enumerate(lines) if len(lines) <= MAX_WHOLE or templates.PLACEHOLDER.search(line)
        ]
        which = ", its lines with placeholders" if len(shown) < len(lines) else ""
        yield f"{place.as_posix()}{which}:"
        for i in shown[:MAX_FILLED]:
            line = "".join(
                filter(str.isprintable, templates.filled(lines[i], values, str(source)).expandtabs())
            )
            yield f"{i + 1:6} | {line[:MAX_WIDTH]}"
        if len(shown) > MAX_FILLED:
            yield f"       and {len(shown) - MAX_FILLED} more"
    if copied:
        yield f"Copied as they are: {listed(copied)}"


def _differing(lines: list[str], usual: list[str]) -> list[str]:
    """Those `lines` of `_solver_input` that differ from the `usual` ones.

    A file's lines, which are indented, keep the heading with its name.
    """
    found, heading = list[str](), list[str]()
    for line, other in zip_longest(lines, usual):
        if line is not None and line != other:
            found += [*heading, line] if line.startswith(" ") else [line]
            heading = []
        elif line is not None and not line.startswith(" "):
            heading = [line]
    return found


def _outputs_read(study: StudySpec, attempt: folders.Attempt) -> Iterator[str]:
    """Lines that show what today's study reads from the folder of an `attempt`."""
    reading = study.solver.reading
    try:
        reading.judge(attempt)
    except DesignError as error:
        yield from str(error).splitlines()
    for name in reading.sources:
        reader = reading.reader(attempt, name)
        try:
            yield ", ".join([f"{name} = {exact(reader.value())}", *reader.remarks()])
        except AmbiguousOutput as error:
            raise StudyError(f"{name} cannot be read in {attempt.folder}. The solver {error}.") from None
        except MissingOutput as error:
            yield f"The solver {error}."
