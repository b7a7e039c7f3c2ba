"""What is checked before a run spends anything."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymoo_mei._text import format_values, listed
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.running import slurm
from pymoo_mei.space.exclusions import first_reason
from pymoo_mei.studies.errors import StudyError, refusal
from pymoo_mei.studies.keys.start import rows_to_evaluate
from pymoo_mei.studies.solver import checks
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.command import Command
from pymoo_mei.studies.spec import StudySpec, prefixed_errors
from pymoo_mei.studies.text import hint, quoted


def check_solver(study: StudySpec, scheduler: str | None) -> list[str]:
    """Refuse a solver's set-up that cannot work, and return notes on what is doubtful."""
    notes = []
    for solver in study.solvers.values():
        with _errors_with_context(study, solver):
            notes += _check_command(study, solver.command, scheduler)
    if study.coarse:
        notes += checks.notes_on_coarse_constants(study.solver.command, study.coarse.constants)
    notes += _rounded_start(study)
    if study.per_batch:
        notes.append(
            f"`run` sends designs out one by one, so it does not hold {listed(study.per_batch)} per batch."
        )
    return list(dict.fromkeys(notes))


def check_templates(study: StudySpec) -> None:
    """Refuse a template that cannot be filled in, for the full solver or for the coarse one."""
    for solver in study.solvers.values():
        with _errors_with_context(study, solver):
            checks.check_templates(solver.command)


@contextmanager
def _errors_with_context(study: StudySpec, solver: Solver) -> Iterator[None]:
    """Within the block, make errors name the study file, and [coarse] if `solver` is the coarse one.

    The full solver is checked first, so a mistake in the coarse one is due to its constants.
    """
    with prefixed_errors(study.path):
        try:
            yield
        except ValueError as error:
            prefix = "with the constants of [coarse], " if solver.is_coarse else ""
            raise StudyError(prefix + str(error)) from None


def _check_command(study: StudySpec, command: Command, scheduler: str | None) -> list[str]:
    checks.check_templates(command)
    checks.check_steps(command)
    if scheduler is None:  # a Dask cluster has its own programs
        checks.check_programs(command)
    notes = checks.check_formats(command, study.problem.space)
    if study.settings.slurm is not None:
        if scheduler is not None:
            raise StudyError("[run.slurm] submits its own jobs, so leave out --scheduler.")
        given = command.placeholders
        notes += slurm.check(command.slurm_options(given.of(given.first_design(), strict=False)))
    return notes


def _rounded_start(study: StudySpec) -> list[str]:
    """A note for each design of `start` that must be rounded before the solver can be given it."""
    given, space = study.variables.rows(study.start), study.problem.space
    rows = rows_to_evaluate(study.start, study.variables, space)
    return [
        f"start[{i}] is evaluated as {format_values(study.variables.designs(rows[[i]])[0])}, the nearest "
        "design that the solver can be given."
        for i in np.flatnonzero((np.abs(rows - given) > checks.UNCHANGED * np.abs(given)).any(axis=1))
    ]


def check_start(study: StudySpec, campaign: Campaign) -> None:
    """Refuse a design of `start` that is not allowed and has no result."""
    space, variables = study.problem.space, study.variables
    for i in np.flatnonzero(np.isnan(rows_to_evaluate(study.start, variables, space)).any(axis=1)):
        design, row = study.start[i], variables.rows([study.start[i]])
        if campaign.has_result(row[0]):
            continue
        why = first_reason(space, row)
        why = f"it {why or 'is not among the candidates'}."
        for v, x in zip(variables.each, row[0], strict=True):
            if not v.low <= x <= v.high or (v.kind != "real" and x % 1):
                whole = "" if v.kind == "real" else ", whole"
                offer = listed(map(quoted, v.options)) or f"{v.low:g} to {v.high:g}{whole}"
                close = hint(str(design[v.name]), (each for each in v.options if isinstance(each, str)))
                why = f"{v.name} may not be {quoted(design[v.name])}.{close} It takes {offer}."
        with prefixed_errors(study.path):
            raise refusal(f"start[{i}]", design, f"{why} Allow that design, or give its result under data.")
