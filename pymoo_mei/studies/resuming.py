"""Before a run goes on: solvers that outlived the last one, and failures that an edit has explained."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

from pymoo_mei.algorithms.mei import MEI
from pymoo_mei.studies import history
from pymoo_mei.studies.mistakes import plural
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.study import Study


def resume(study: Study, algorithm: MEI, solver: Solver, say: Callable[[str], None]) -> Solver:
    """Bring `algorithm` up to date. Returns the solver, with the attempts that it is to take over."""
    attempts, fingerprint = folders.by_design(solver.command.runs), solver.command.fingerprint()
    for each in algorithm.pop:
        attempt = attempts.get(history.key(each))
        if history.is_failure(each) and attempt and solver.outputs_of(attempt) is not None:
            algorithm.retract(each)  # it can be read now, and is a leftover again
    unfinished = _unfinished(study, algorithm)
    for key, attempt in _leftovers(study, algorithm, attempts).items():
        if key not in unfinished and attempt.is_running():  # nothing will ask for it, but it is paid for
            say(f"Waiting for the solver that an earlier run started in {attempt.folder}.")
            attempt.wait()
        design, outputs = attempt.job()["design"], solver.outputs_of(attempt)
        if outputs is not None and history.is_of(study, design):
            algorithm.tell(study.problem.result(design, outputs, folder=Path(attempt.folder.name)))

    made = [attempts[key] for key in map(history.key, algorithm.pop) if key in attempts]
    n_older = sum(attempt.job().get("solver") != fingerprint for attempt in made)
    if made and not history.has_worked(algorithm.pop) and (n_older or not unfinished):
        say(f"Note: Nothing has worked so far, so {plural(len(made), 'failure')} will be tried afresh.")
        for each in algorithm.pop:
            algorithm.retract(each)
    elif n_older:
        say(
            f"Note: The command, its files or its patterns have changed since {plural(n_older, 'result')}, "
            f"which still count. To start afresh, move {study.folder} away."
        )
    adopted = {
        key: attempt
        for key, attempt in _leftovers(study, algorithm, attempts).items()
        if key in unfinished and (attempt.job().get("solver") == fingerprint or attempt.is_running())
    }
    last = max((int(history.folder(each) or 0) for each in algorithm.pop), default=0)
    return replace(solver, leftovers=adopted, run=uuid4().hex, last=last)


def _unfinished(study: Study, algorithm: MEI) -> set[str]:
    ledger = algorithm.campaign.ledger
    return set(map(folders.key, study.variables.designs(ledger.stack(ledger.unfinished))))


def _leftovers(study: Study, algorithm: MEI, attempts: dict[str, Attempt]) -> dict[str, Attempt]:
    """The attempts that no result accounts for. With noise, a design that has one may be out again."""
    used = {str(each.get("folder")) for each in algorithm.pop}
    done = set(map(history.key, algorithm.pop)) - _unfinished(study, algorithm)
    return {key: each for key, each in attempts.items() if key not in done and each.folder.name not in used}
