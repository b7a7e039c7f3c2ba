"""What earlier runs of a study left in its folder, however the study has been edited since.

A journal belongs to one set of variables and one meaning of F and G. An edit that changes those starts a
new journal, and the outputs in the older ones become its warm start. No journal is ever rewritten.
"""

import math
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.study import Study


def journals(study: Study) -> tuple[Path, list[Individual]]:
    """The journal of the study as it stands, which may not exist yet, and the results in the others."""
    numbers = (re.fullmatch(r"journal(?:-(\d+))?\.jsonl", path.name) for path in study.folder.glob("*"))
    found = dict(sorted((int(match[1] or 1), study.folder / match[0]) for match in numbers if match))
    fresh = study.folder / (f"journal-{max(found) + 1}.jsonl" if found else "journal.jsonl")
    current = next((path for path in found.values() if _fits(study, path)), fresh)
    earlier = [each for path in found.values() if path != current for each in read_journal(path)]
    attempts = folders.by_design(study.folder) if earlier else {}
    carried = [_carried(study, each, attempts) for each in earlier]
    return current, carried if has_worked(carried) else []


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


def key(result: Individual) -> str:
    """Of its design as it was run, whatever variables the study has now."""
    return folders.key(result.data.get("design", result.X))


def folder(result: Individual) -> str:
    """Its name, even if it has been deleted since. Empty if that is not known."""
    named = re.search(r"[/\\]([0-9]{4,})\. It", result.data.get("error") or "")
    return str(result.data.get("folder", named[1] if named else ""))


def is_failure(result: Individual) -> bool:
    """Whether the solver gave no outputs. Then only the message names the folder."""
    return "folder" not in result.data


def has_worked(results: Iterable[Individual]) -> bool:
    """Failures alone say more of the set-up than of their designs, and are not kept."""
    return any(math.isfinite(y) for each in results for y in each.data.get("outputs", {}).values())


def _fits(study: Study, path: Path) -> bool:
    problem, stored = study.problem, journal_file.read(path).records
    wanted = records.header(problem.name(), Ledger(study.variables, problem.n_obj, problem.n_ieq_constr, 0))
    try:
        if stored:
            records.check_same_problem(path, stored[0][1], wanted)
    except JournalError:
        return False
    return True


def is_of(study: Study, design: dict[str, Any]) -> bool:
    """Whether the design has the study's variables, and no others."""
    numeric = [v.name for v in study.variables.each if inputs.is_numeric(v)]
    return design.keys() == set(study.names) and not any(isinstance(design[n], str | None) for n in numeric)


def _carried(study: Study, old: Individual, attempts: dict[str, Attempt]) -> Individual:
    """Outputs that the result lacks, new ones or misspelt ones, are looked for in what the solver left."""
    outputs = old.data.get("outputs", {})
    kept = {name: old.data[name] for name in ("folder", "error") if name in old.data}
    attempt = attempts.get(key(old)) if is_failure(old) else Attempt(study.folder / kept["folder"])
    is_short = not outputs.keys() >= set(study.goals.names)
    is_its_own = attempt is not None and attempt.job().get("design") == old.X
    if is_short and attempt and is_its_own and (found := study.solver.outputs_of(attempt)):
        outputs, kept = found | outputs, {"folder": Path(attempt.folder.name)}
    usable = old.X if is_of(study, old.X) else dict.fromkeys(study.names)
    return study.problem.result(usable, outputs, design=old.X, **kept)
