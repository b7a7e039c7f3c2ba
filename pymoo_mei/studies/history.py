"""What earlier runs of a study left in its folder, however the study has been edited since."""

import math
import re
import shutil
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.campaign.assessment import Assessment
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.campaign.journal import read_evaluations
from pymoo_mei.findings.notices import Notice
from pymoo_mei.studies.algorithm import set_up
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec


def journals(study: StudySpec) -> list[Path]:
    """The last is the one in use, and may not exist yet. Folder format 1 began a new one after most edits."""
    numbers = (re.fullmatch(r"journal(?:-(\d+))?\.jsonl", path.name) for path in study.folder.glob("*"))
    found = sorted((int(match[1] or 1), study.folder / match[0]) for match in numbers if match)
    return [path for _, path in found] or [study.folder / "journal.jsonl"]


def catch_up(study: StudySpec, campaign: Campaign) -> None:
    """Take over the older journals' results, and look in the folders for outputs that results lack."""
    finder = Folders(study.folder)
    known = {finder.identity(each) for each in (*campaign.evaluations, *campaign.replaced)}
    older = [each for path in journals(study)[:-1] for each in read_evaluations(path)]
    older = [replace(each, X=each.individual.X) for each in older]
    # A failure that was read again stands in a later journal too, with its outputs.
    new = {finder.identity(each): each for each in sorted(older, key=lambda each: each.error is None)}
    if has_worked(older) or any(_read_again(study, finder, each) for each in older):
        campaign.adopt(each for identity, each in new.items() if identity not in known)
    for each in campaign.evaluations:
        if found := _read_again(study, finder, each):
            campaign.amend(each.individual, found, {"folder": Path(finder.name(each))})


def inspect(study: StudySpec, notify: Callable[[Notice], Any]) -> Assessment:
    """The run as it stands. A copy of the journal is opened, so that a run that is going is not disturbed."""
    with TemporaryDirectory() as folder:
        algorithm = set_up(study, notify, journal=shutil.copy(journals(study)[-1], folder))
        with closing(algorithm.campaign) as campaign:
            catch_up(study, campaign)
            return assess(study, campaign)


def assess(study: StudySpec, campaign: Campaign) -> Assessment:
    return campaign.assess(Folders(study.folder).describe)


def has_worked(evaluations: Iterable[Evaluation]) -> bool:
    """If every design has failed, the set-up is the likely cause. Such failures are not kept."""
    return any(math.isfinite(y) for each in evaluations for y in each.values.values())


def key(evaluation: Evaluation) -> str:
    """Of its design as it was run, whatever variables the study has now."""
    return folders.key(evaluation.individual.X)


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
        return self.latest[key(evaluation)].folder.name if key(evaluation) in self.latest else ""

    def identity(self, evaluation: Evaluation) -> tuple[str, str]:
        return self.name(evaluation), key(evaluation)

    def describe(self, evaluation: Evaluation) -> tuple[str, str]:
        """Its row or its folder, and the cause if it has failed."""
        row = evaluation.others.get("row")
        source = f"row {row}" if row is not None else self.name(evaluation)
        if evaluation.error:
            return source, evaluation.error.removeprefix("SolverError: ")  # as journal format 2 had it
        names = [name for name, value in evaluation.values.items() if not math.isfinite(value)]
        what = f"gave no finite {listed(names)}" if names else "gave what is taken for a penalty"
        has_folder = names and source and row is None
        return source, str(
            Attempt(self.runs / source).failure(what)
        ) if has_folder else f"The evaluation {what}."


def _read_again(study: StudySpec, finder: Folders, evaluation: Evaluation) -> dict[str, float] | None:
    """All its outputs, if it lacks some that its folder has: new ones, or ones that were misspelt."""
    kept = evaluation.measured
    if kept.keys() >= set(study.goals.outputs.measured) or not (name := finder.name(evaluation)):
        return None
    attempt = Attempt(study.folder / name)
    found = (
        study.solver.outputs_of(attempt) if attempt.job().get("design") == evaluation.individual.X else None
    )
    return None if found is None else {**found, **kept}
