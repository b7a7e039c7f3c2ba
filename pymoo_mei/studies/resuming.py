"""Before a run goes on: solvers that outlived the last one, and failures to try again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymoo_mei._text import plural
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.studies import history
from pymoo_mei.studies.corrections import Reviewer
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.spec import StudySpec


def resume(study: StudySpec, campaign: Campaign, say: Callable[[str], None], *, retry: bool) -> Solver:
    """Bring `campaign` up to date. Returns the solver, with the attempts that it is to take over."""
    solver, finder, variables = study.solver, history.Folders(study.folder), study.variables
    reviewer, adopted = Reviewer(solver, finder), {}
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
        design, is_under_way = variables.designs(row[None])[0], attempt.is_under_way()
        if not is_under_way and (outputs := solver.reading.outputs_of(attempt)) is not None:
            campaign.take([study.problem.result(design, outputs, **solver.record(attempt))])
        elif not is_under_way and attempt.stopped_by():
            if not attempt.taken().get("passed on"):
                attempt.give_up()
                attempt.end()
        elif is_under_way or (
            attempt.folder.name not in former and solver.made_with(attempt) == solver.fingerprints()
        ):
            if is_under_way and design not in campaign.unfinished:  # it is paid for, though no longer wanted
                campaign.ask_again(row[None])
            adopted[folders.key(design)] = attempt
    if count := sum(attempt.is_under_way() for attempt in adopted.values()):
        say(f"Taking up {plural(count, 'evaluation')} that an earlier run left under way.")

    own = history.own(campaign.evaluations)
    last = max((int(finder.name(each) or 0) for each in history.own([*own, *campaign.replaced])), default=0)
    if (
        own
        and not history.has_worked(own)
        and not (campaign.unfinished and all(map(reviewer.is_current, own)))
    ):
        say(f"Note: Nothing has worked so far, so {plural(len(own), 'failure')} will be tried afresh.")
        _repeat(study, campaign, own if retry else [])
        for each in history.own(campaign.evaluations):
            campaign.retract(each.individual)
    elif retry:
        failed = [each for each in own if each.failed and history.has_failed(each)]
        say(f"Trying {plural(_repeat(study, campaign, failed), 'failed design')} again.")
    return replace(solver, resumes=True, leftovers=adopted, last=last)


def _repeat(study: StudySpec, campaign: Campaign, failures: list[Evaluation]) -> int:
    """Those that the study still allows. Returns their count."""
    rows, space = campaign.ledger.stack(each.design for each in failures), campaign.planner.proposable()
    rows = space.made_exact(rows, np.random.default_rng(0))
    allowed = np.asarray(np.isfinite(rows).all(axis=1))
    different = np.sort(np.unique(rows[allowed], axis=0, return_index=True)[1])
    campaign.ask_again(
        rows[allowed][different], [e for e, kept in zip(failures, allowed, strict=True) if kept]
    )
    return int(allowed.sum())
