"""Before a run goes on: solvers that outlived the last one, and failures to try again."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import plural
from pymoo_mei.campaign import results
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import Design, Evaluation, told_outputs
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.edits import Reviewer
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec

Say = Callable[[str], None]


def resume(study: StudySpec, campaign: Campaign, say: Say, *, retry: bool) -> dict[bool, Solver]:
    """Bring `campaign` up to date. Returns the solvers by kind, with the attempts to take over."""
    finder = history.Folders(study.folder)
    adopted = _take_leftovers(study, campaign, finder)
    if count := sum(attempt.is_under_way() for attempt in adopted.values()):
        say(f"Taking up {plural(count, 'evaluation')} that an earlier run left under way.")
    every = history.own([*campaign.evaluations, *campaign.replaced])
    last = max((int(finder.name(each) or 0) for each in every), default=0)
    _try_again(study, campaign, Reviewer(study, finder), say, retry=retry)
    return {
        is_coarse: replace(solver, resumes=True, leftovers=adopted, last=last)
        for is_coarse, solver in study.solvers.items()
    }


def _take_leftovers(study: StudySpec, campaign: Campaign, finder: history.Folders) -> dict[str, Attempt]:
    """Enter the results that are in folders only. Returns the attempts that a solver has yet to see to."""
    variables, adopted = study.variables, {}
    # A failure that was withdrawn to be tried again may yet be read. A result that was withdrawn stays so.
    former = {finder.name(each): each for each in history.own(campaign.replaced)}
    used = {
        *map(finder.name, history.own(campaign.evaluations)),
        *(n for n, e in former.items() if not e.error),
    }
    for attempt in (each for each in finder.latest.values() if each.folder.name not in used):
        row = variables.row_of(attempt.job()["design"], attempt.job().get("constants"))
        if not np.isfinite(row).all():  # it is taken once the study says what its variables were
            continue
        is_under_way, is_coarse = attempt.is_under_way(), attempt.is_coarse
        cost, solver = attempt.cost or study.cost_of(is_coarse=False), study.solvers.get(is_coarse)
        if not is_under_way and (outputs := study.solver.reading.outputs_of(attempt)) is not None:
            campaign.adopt([_evaluation(study, campaign, Design(-1, row, cost=cost), attempt, outputs)])
        elif not is_under_way and attempt.stopped_by():
            if not attempt.taken().get("passed on"):
                attempt.give_up()
                attempt.end()
        elif solver is not None and (
            is_under_way
            or (attempt.folder.name not in former and solver.made_with(attempt) == solver.fingerprints())
        ):
            if is_under_way and not _is_unfinished(campaign, row, is_coarse):
                campaign.ask_again(row[None], costs=[cost])  # it is paid for, though no longer wanted
            adopted[folders.key(variables.designs(row[None])[0], is_coarse)] = attempt
    return adopted


def _is_unfinished(campaign: Campaign, row: Array, is_coarse: bool) -> bool:
    return any(each.is_coarse == is_coarse and (each.row == row).all() for each in campaign.ledger.unfinished)


def _evaluation(
    study: StudySpec, campaign: Campaign, design: Design, attempt: Attempt, outputs: dict[str, float]
) -> Evaluation:
    X = study.variables.designs(design.row[None])[0]
    told = study.problem.result(X, outputs, **study.solver.record(attempt))
    found, _ = results.evaluation(campaign.ledger, campaign.planner.space, design, told, told_outputs(told))
    return replace(found, X=X)


def _try_again(study: StudySpec, campaign: Campaign, reviewer: Reviewer, say: Say, *, retry: bool) -> None:
    """The failures of a kind that has never worked are taken back. Others go out again if told to `retry`.

    A coarse model that fails while the full one works is left alone until its set-up changes.
    """
    own, is_interrupted = history.own(campaign.evaluations), bool(campaign.unfinished)
    afresh, failed = list[Evaluation](), list[Evaluation]()
    for is_coarse in study.solvers:
        alike = history.of_kind(own, is_coarse)
        may_stay = is_interrupted or (is_coarse and history.any_finite_output(own))
        if history.any_finite_output(alike) or (may_stay and all(map(reviewer.is_current, alike))):
            failed += [each for each in alike if each.failed and history.has_failed(each)]
        else:
            afresh += alike
    if afresh:
        kind = "coarse" if afresh[0].design.is_coarse else "full"
        nothing = f"No {kind} evaluation" if history.any_finite_output(own) else "Nothing"
        count = history.counted(afresh, "failure")
        say(f"Note: {nothing} has worked so far, so {count} will be tried afresh.")
    # A coarse result is of no use unless a full one can follow it.
    spent = campaign.ledger.cost() - len(history.of_kind(afresh + failed, False))
    has_room = spent + 1 <= (study.settings.budget or math.inf)
    wanted = [each for each in afresh + failed if has_room or not each.design.is_coarse]
    repeated = _repeat(study, campaign, wanted) if retry else []
    if retry and (waiting := [each for each in failed if each not in wanted]):
        count = history.counted(waiting, "failure")
        say(f"Note: --retry leaves {count}, since the budget has no room for a full evaluation after them.")
    if retry and (failed or not afresh):
        say(
            f"Trying {history.counted((each for each in repeated if each in failed), 'failed design')} again."
        )
    for each in afresh:
        if each not in repeated:
            campaign.retract(each.individual)


def _repeat(study: StudySpec, campaign: Campaign, failures: list[Evaluation]) -> list[Evaluation]:
    """Returns those that go out again, which are those that the study allows. Coarse ones go first."""
    repeated = list[Evaluation]()
    for is_coarse in (True, False):
        alike = history.of_kind(failures, is_coarse)
        rows, space = campaign.ledger.stack(each.design for each in alike), campaign.planner.proposable()
        rows = space.made_exact(rows, np.random.default_rng(0))
        allowed = np.asarray(np.isfinite(rows).all(axis=1))
        different = np.sort(np.unique(rows[allowed], axis=0, return_index=True)[1])
        kept = [each for each, is_allowed in zip(alike, allowed, strict=True) if is_allowed]
        campaign.ask_again(
            rows[allowed][different], kept, [study.cost_of(is_coarse=is_coarse)] * len(different)
        )
        repeated += kept
    return repeated
