"""What earlier runs of a study left in its folder, however the study has been edited since.

A journal belongs to one set of variables and one meaning of F and G. An edit that changes those starts a
new journal, and the outputs in the older ones become its warm start. No journal is ever rewritten.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pymoo.core.individual import Individual

from pymoo_mei.algorithms.mei import MEI
from pymoo_mei.campaign import journal_file, records
from pymoo_mei.campaign.journal import read_journal
from pymoo_mei.campaign.journal_file import JournalError
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.studies import inputs
from pymoo_mei.studies.algorithm import set_up
from pymoo_mei.studies.mistakes import plural
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.command import Solver
from pymoo_mei.studies.solver.folders import Attempt, SolverError
from pymoo_mei.studies.study import Study


def journals(study: Study) -> tuple[Path, list[Individual]]:
    """The journal of the study as it stands, which may not exist yet, and the results in the others."""
    found = {
        int(m[1] or 1): p
        for p in study.folder.glob("*")
        if (m := re.fullmatch(r"journal(?:-(\d+))?\.jsonl", p.name))
    }
    paths, number = [found[n] for n in sorted(found)], max(found, default=0) + 1
    fresh = study.folder / ("journal.jsonl" if number == 1 else f"journal-{number}.jsonl")
    current = next((path for path in paths if _fits(study, path)), fresh)
    return current, [
        _carried(study, each) for path in paths if path != current for each in read_journal(path)
    ]


@contextmanager
def looking(study: Study) -> Iterator[MEI]:
    """The algorithm as it stands, on a copy of the journal, so that a run is not disturbed."""
    current, earlier = journals(study)
    with TemporaryDirectory() as folder:
        copy = Path(shutil.copy(current, folder)) if current.exists() else None
        algorithm = set_up(study.problem, study.settings, earlier, journal=copy)
        try:
            yield algorithm
        finally:
            algorithm.campaign.close()


def leftovers(study: Study, algorithm: MEI) -> dict[str, Attempt]:
    """By design, the latest attempts that no result accounts for."""
    used = {str(each.data["folder"]) for each in algorithm.pop if "folder" in each.data}
    failed = {
        folders.key(each.data.get("design", each.X)) for each in algorithm.pop if "folder" not in each.data
    }
    latest = folders.by_design(study.folder.absolute()).items()
    return {key: attempt for key, attempt in latest if attempt.folder.name not in used and key not in failed}


def collect(study: Study, algorithm: MEI, solver: Solver) -> None:
    """Take the results of solvers that finished while no run was waiting for them."""
    for attempt in leftovers(study, algorithm).values():
        design = attempt.job()["design"]
        if (outputs := _outputs(solver, attempt)) is not None and _is_of(study, design):
            algorithm.tell(study.problem.result(design, outputs, folder=Path(attempt.folder.name)))


def reconsider(study: Study, algorithm: MEI, solver: Solver) -> list[str]:
    """Withdraw the failures that an edit has explained, and return what the user should know."""
    attempts, fingerprint = folders.by_design(solver.runs), solver.fingerprint()
    own = [each for each in algorithm.pop if each.data["phase"] != "warm"]
    made = {each: attempts.get(folders.key(each.X)) for each in own}
    older = [each for each, attempt in made.items() if attempt and attempt.job().get("solver") != fingerprint]
    if older and all(each.data["failed"] for each in algorithm.pop):
        for each in older:
            algorithm.retract(each)
        return [f"The solver has changed, so its {len(older)} failures are withdrawn. Their folders stay."]
    for each, attempt in made.items():
        if "folder" not in each.data and attempt and _outputs(solver, attempt) is not None:
            algorithm.retract(each)  # `collect` reads it again
    note = (
        f"The command or its files have changed since {plural(len(older), 'result')}, which still count. To "
        f"start afresh, move {study.folder} away."
    )
    return [note] if older else []


def _outputs(solver: Solver, attempt: Attempt) -> dict[str, float] | None:
    with suppress(SolverError, OSError):
        return solver.read(attempt) if attempt.has_ended_by_itself() else None
    return None


def _fits(study: Study, path: Path) -> bool:
    problem, stored = study.problem, journal_file.read(path).records
    wanted = records.header(problem.name(), Ledger(study.variables, problem.n_obj, problem.n_ieq_constr, 0))
    try:
        if stored:
            records.check_same_problem(path, stored[0][1], wanted)
    except JournalError:
        return False
    return True


def _is_of(study: Study, design: dict[str, Any]) -> bool:
    """Whether the design has the study's variables, and no others."""
    numeric = [v.name for v in study.variables.each if inputs.is_numeric(v)]
    return design.keys() == set(study.names) and not any(isinstance(design[n], str | None) for n in numeric)


def _carried(study: Study, old: Individual) -> Individual:
    """An output that is new to the study is looked for in what the solver left."""
    outputs, design = old.data.get("outputs", {}), old.X
    kept = {name: old.data[name] for name in ("folder", "error") if name in old.data}
    if "folder" in kept and not outputs.keys() >= set(study.goals.names):
        outputs = (
            _outputs(study.solver(study.folder), Attempt(study.folder / kept["folder"])) or {}
        ) | outputs
    usable = design if _is_of(study, design) else dict.fromkeys(study.names)
    return study.problem.result(usable, outputs, design=design, **kept)
