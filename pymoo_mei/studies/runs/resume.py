"""Before a run goes on: solvers that outlived the last one, and failures to try again."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymoo_mei._text import plural
from pymoo_mei.campaign.budget import Budget
from pymoo_mei.campaign.campaign import Campaign, Retry
from pymoo_mei.campaign.evaluations import Evaluation, Measured
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.edits import Reviewer
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec

Say = Callable[[str], None]


class Resumed(NamedTuple):
    """What a run goes on with: its `solvers`, and the failed designs to evaluate again.

    The solvers are keyed by whether each is the coarse one, and know the attempts to take over.
    """

    solvers: dict[bool, Solver]
    retries: list[Retry]


def resume(study: StudySpec, campaign: Campaign, say: Say, *, retry: bool, limit: float) -> Resumed:
    """Bring `campaign` up to date with the folders. With `retry`, plan to redo up to `limit` failures."""
    finder = history.FolderFinder(study.folder)
    adopted = _take_leftovers(study, campaign, finder)
    if count := sum(attempt.is_under_way() for attempt in adopted.values()):
        say(f"Taking up {plural(count, 'evaluation')} that an earlier run left under way.")
    last = max((int(finder.name(each) or 0) for each in (*campaign.own, *campaign.replaced)), default=0)
    solvers = {
        is_coarse: replace(solver, resumes=True, leftovers=adopted, last=last)
        for is_coarse, solver in study.solvers.items()
    }
    afresh, failed = _failures(study, campaign, Reviewer(study, finder))
    if afresh:
        nothing = "Nothing"
        if history.has_worked(campaign.own):
            nothing = f"No {afresh[0].design.fidelity.word} evaluation"
        say(
            f"Note: {nothing} has worked so far, so {history.counted(afresh, 'failure')} will be tried "
            "afresh."
        )
    retries = _retries(study, campaign, afresh, failed, say, limit) if retry else []
    for each in afresh:
        if not any(each in planned.failures for planned in retries):
            campaign.retract(each.individual)
    return Resumed(solvers, retries[: int(min(limit, len(retries)))])


def _take_leftovers(study: StudySpec, campaign: Campaign, finder: history.FolderFinder) -> dict[str, Attempt]:
    """Enter the results that are in folders only. Returns the attempts that a solver has yet to see to."""
    variables, adopted = study.variables, {}
    # A failure that was withdrawn to be tried again may yet be read. A result that was withdrawn stays so.
    former = {finder.name(each): each for each in campaign.replaced}
    used = {
        *map(finder.name, campaign.own),
        *(n for n, e in former.items() if not e.error),
    }
    for attempt in (each for each in finder.latest.values() if each.folder.name not in used):
        row = variables.row_of(attempt.job()["design"], attempt.job().get("constants"))
        if not np.isfinite(row).all():  # it is taken once the study says what its variables were
            continue
        is_under_way, is_coarse = attempt.is_under_way(), attempt.is_coarse
        fidelity = attempt.fidelity if is_coarse else study.fidelity(is_coarse=False)
        solver = study.solvers.get(is_coarse)
        if not is_under_way and (outputs := study.solver.reading.outputs_of(attempt)) is not None:
            campaign.add_result(row, fidelity, Measured(outputs, study.solver.record(attempt)))
        elif not is_under_way and attempt.stopped_by():
            if not attempt.taken().get("passed on"):
                attempt.give_up()
                attempt.end()
        elif solver is not None and (
            is_under_way
            or (attempt.folder.name not in former and solver.made_with(attempt) == solver.fingerprints())
        ):
            if is_under_way:
                campaign.mark_unfinished(row, fidelity)  # it is paid for, even if it is no longer wanted
            adopted[folders.key(variables.designs(row[None])[0], is_coarse)] = attempt
    return adopted


def _failures(
    study: StudySpec, campaign: Campaign, reviewer: Reviewer
) -> tuple[list[Evaluation], list[Evaluation]]:
    """The failures of a model that has never worked, which are to be taken back, and the other failures.

    A coarse model that fails while the full one works is left alone until its set-up changes.
    """
    own, afresh, failed = campaign.own, list[Evaluation](), list[Evaluation]()
    for is_coarse in study.solvers:
        alike = history.of_kind(own, is_coarse)
        may_stay = bool(campaign.unfinished) or (is_coarse and history.has_worked(own))
        if history.has_worked(alike) or (may_stay and all(map(reviewer.is_current, alike))):
            failed += [each for each in alike if each.failed and history.has_failed(each)]
        else:
            afresh += alike
    return afresh, failed


def _retries(
    study: StudySpec,
    campaign: Campaign,
    afresh: list[Evaluation],
    failed: list[Evaluation],
    say: Say,
    limit: float,
) -> list[Retry]:
    """The designs to evaluate again, of which this run makes up to a `limit`. The other failures stay."""
    # A coarse result is of no use unless a full one can follow it.
    spent = campaign.cost() - len(history.of_kind(afresh + failed, False))
    has_room = Budget.of(study.settings.budget or math.inf).n_left(spent) > 0
    wanted = [each for each in afresh + failed if has_room or not each.design.is_coarse]
    if waiting := [each for each in failed if each not in wanted]:
        count = history.counted(waiting, "failure")
        say(f"Note: --retry leaves {count}, since the budget has no room for a full evaluation after them.")
    retries = campaign.plan_retries(wanted)
    planned = [each for one in retries for each in one.failures]
    if barred := [each for each in failed if each in wanted and each not in planned]:
        count = history.counted(barred, "failure")
        say(
            f"Note: --retry leaves {count}, since those designs are no longer allowed, or have gone out "
            "again."
        )
    if failed or not afresh or limit < len(retries):
        tried = [each for one in retries[: int(min(limit, len(retries)))] for each in one.failures]
        say(
            f"Trying {history.counted((e for e in tried if e in failed or not failed), 'failed design')} "
            "again."
        )
    return retries
