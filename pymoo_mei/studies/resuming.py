"""Before a run goes on: solvers that outlived the last one, and failures that an edit may have explained."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np

from pymoo_mei._text import plural
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.studies import history
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec


def resume(study: StudySpec, campaign: Campaign, say: Callable[[str], None]) -> Solver:
    """Bring `campaign` up to date. Returns the solver, with the attempts that it is to take over."""
    solver, finder = study.solver, history.Folders(study.folder)
    fingerprint, unfinished = solver.command.fingerprint(), set(map(folders.key, campaign.unfinished))
    for key, attempt in _leftovers(campaign, finder).items():
        if (
            key not in unfinished and attempt.is_running()
        ):  # it will not be asked for again, yet its result counts
            say(f"Waiting for the solver that an earlier run started in {attempt.folder}.")
            attempt.wait()
        design, outputs = attempt.job()["design"], solver.outputs_of(attempt)
        if outputs is not None and np.isfinite(study.variables.row_of(design)).any():
            campaign.take([study.problem.result(design, outputs, folder=Path(attempt.folder.name))])

    made = [finder.latest[key] for key in map(history.key, campaign.evaluations) if key in finder.latest]
    n_older = sum(attempt.job().get("solver") != fingerprint for attempt in made)
    if made and not history.has_worked(campaign.evaluations) and (n_older or not unfinished):
        say(f"Note: Nothing has worked so far, so {plural(len(made), 'failure')} will be tried afresh.")
        for each in campaign.evaluations:
            campaign.retract(each.individual)
    elif n_older:
        say(
            "Note: The command, its files, patterns or constants have changed since "
            f"{plural(n_older, 'result')}. They still count, by today's formulas and constants. To start "
            f"afresh, move {study.folder} away."
        )
    adopted = {
        key: attempt
        for key, attempt in _leftovers(campaign, finder).items()
        if key in unfinished and (attempt.job().get("solver") == fingerprint or attempt.is_running())
    }
    last = max((int(finder.name(each) or 0) for each in campaign.evaluations), default=0)
    return replace(solver, leftovers=adopted, run=uuid4().hex, last=last)


def _leftovers(campaign: Campaign, finder: history.Folders) -> dict[str, Attempt]:
    """The attempts that no result accounts for. With noise, a design that has one may be out again."""
    used = set(map(finder.name, campaign.evaluations))
    done = set(map(history.key, campaign.evaluations)) - set(map(folders.key, campaign.unfinished))
    return {
        key: each for key, each in finder.latest.items() if key not in done and each.folder.name not in used
    }
