"""What earlier runs of a study left in its folder, however the study has been edited since."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from pymoo_mei._text import listed, plural
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import WARM, Evaluation
from pymoo_mei.campaign.journal.journal import read_evaluations
from pymoo_mei.campaign.journal.journal_file import JournalError
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.studies.keys.start import rows_to_evaluate
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec


def journals(study: StudySpec) -> list[Path]:
    """The last is the one in use, and may not exist yet. Folder format 1 began a new one after most edits."""
    numbers = (re.fullmatch(r"journal(?:-(\d+))?\.jsonl", path.name) for path in study.folder.glob("*"))
    found = sorted((int(match[1] or 1), study.folder / match[0]) for match in numbers if match)
    return [path for _, path in found] or [study.folder / "journal.jsonl"]


def earlier_designs(study: StudySpec) -> list[tuple[dict[str, Any], Any]]:
    """Each as it was run, with the constants of its time. Opening the journal says what is wrong with it."""
    found = []
    for path in journals(study):
        with suppress(JournalError, OSError), catch_warnings():
            simplefilter("ignore")
            found += [(each.individual.X, each.others.get("constants")) for each in read_evaluations(path)]
    jobs = (
        attempt.job() for attempt in folders.attempts(study.folder) if not attempt.taken().get("passed on")
    )
    return found + [(job["design"], job.get("constants")) for job in jobs if "design" in job]


def from_older_journals(study: StudySpec, campaign: Campaign) -> list[Evaluation]:
    """The results that `campaign` has yet to take over."""
    finder = Folders(study.folder)
    known = {finder.identity(each) for each in (*own(campaign.evaluations), *own(campaign.replaced))}
    older = [each for path in journals(study)[:-1] for each in read_evaluations(path)]
    older = [replace(each, X=each.individual.X) for each in older]
    # A failure that was read again stands in a later journal too, with its outputs.
    new = {finder.identity(each): each for each in sorted(older, key=lambda each: each.error is None)}
    attempts = filter(None, map(finder.attempt, older))
    if any_finite_output(older) or any(map(study.solver.reading.outputs_of, attempts)):
        return [each for identity, each in new.items() if identity not in known]
    return []


def notes_on_variables(study: StudySpec, campaign: Campaign) -> list[str]:
    """On results that the models cannot use, for want of a value that only the user knows."""
    designs = [
        study.variables.completed(each.individual.X, each.others.get("constants"))
        for each in own(campaign.evaluations)
    ]
    notes = []
    for name in dict.fromkeys([*study.names, *(name for design in designs for name in design)]):
        if count := sum((name in design) != (name in study.names) for design in designs):
            remedy = (
                f"{name} is a new variable. Give the value that it had, as default = … beside its bounds"
                if name in study.names
                else f"{name} is no longer a variable. Give the value that it has now, under [constants]"
            )
            notes.append(f"The models cannot use {plural(count, 'earlier result')}, since {remedy}.")
    return notes


def assess(study: StudySpec, campaign: Campaign) -> Assessment:
    baseline, space = None, study.problem.space
    if study.start:
        baseline = rows_to_evaluate(study.start[:1], study.variables, space)[0]
        baseline = baseline if np.isfinite(baseline).all() else study.variables.row_of(study.start[0])
    return campaign.assess(Folders(study.folder).describe, baseline)


def own(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """Without those of a table."""
    return [each for each in evaluations if each.design.phase != WARM]


def of_kind(evaluations: Iterable[Evaluation], is_coarse: bool) -> list[Evaluation]:
    return [each for each in evaluations if each.design.is_coarse == is_coarse]


def counted(evaluations: Iterable[Evaluation], noun: str) -> str:
    """Such as "2 results", "2 full and 9 coarse results" or "3 failed coarse designs"."""
    kinds = Counter(each.design.is_coarse for each in evaluations)
    if not kinds[True]:
        return plural(kinds[False], noun)
    *before, last = noun.split()
    full = " ".join([f"{kinds[False]:,}", *before, "full and "]) * bool(kinds[False])
    return full + plural(kinds[True], " ".join([*before, "coarse", last]))


def any_finite_output(evaluations: Iterable[Evaluation]) -> bool:
    """If every design has failed, the set-up is the likely cause. Such failures are not kept."""
    return any(math.isfinite(y) for each in evaluations for y in each.measured.values())


def has_failed(evaluation: Evaluation) -> bool:
    """Merely lacking an output is no failure."""
    return bool(evaluation.error) or not all(map(math.isfinite, evaluation.measured.values()))


def _key(evaluation: Evaluation) -> str:
    return folders.key(evaluation.individual.X, evaluation.design.is_coarse)


class Folders:
    """Finds the folder of an evaluation."""

    def __init__(self, runs: Path) -> None:
        self.runs = runs

    @cached_property
    def latest(self) -> dict[str, Attempt]:
        return folders.by_design(self.runs)

    def name(self, evaluation: Evaluation) -> str:
        """Even if it is deleted. In journal format 2, a failure has it at most in its message."""
        if "folder" in evaluation.others:
            return str(evaluation.others["folder"])
        if named := re.search(r"[/\\]([0-9]{4,})\. It", evaluation.error or ""):
            return named[1]
        attempt = self.latest.get(_key(evaluation))
        return attempt.folder.name if attempt else ""

    def attempt(self, evaluation: Evaluation) -> Attempt | None:
        """None if its folder is gone, or holds another design or kind by now."""
        if not (name := self.name(evaluation)):
            return None
        attempt, X = Attempt(self.runs / name), evaluation.individual.X
        design = attempt.job().get("design")
        is_it = design is not None and all(X.get(name, value) == value for name, value in design.items())
        return attempt if is_it and attempt.is_coarse == evaluation.design.is_coarse else None

    def identity(self, evaluation: Evaluation) -> str:
        return self.name(evaluation) or _key(evaluation)

    def describe(self, evaluation: Evaluation) -> tuple[str, str]:
        """Its row or its folder, and the cause if it has failed."""
        row = evaluation.others.get("row")
        parts = [*(evaluation.others.get(name) for name in ("table", "sheet")), f"row {row}"]
        source = self.name(evaluation) if row is None else " ".join(filter(None, parts))
        if evaluation.error:
            return source, evaluation.error.removeprefix("SolverError: ")  # as journal format 2 had it
        names = [name for name, value in evaluation.values.items() if not math.isfinite(value)]
        what = f"gave no finite {listed(names)}" if names else "gave what is taken for a penalty"
        has_folder = names and source and row is None
        return source, str(
            Attempt(self.runs / source).failure(what)
        ) if has_folder else f"The evaluation {what}."
