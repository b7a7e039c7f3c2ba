"""What earlier runs of a study left in its folder, however the study has been edited since."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from pymoo_mei._text import plural
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import FORMULAS, Evaluation
from pymoo_mei.campaign.journal.journal import read_evaluations
from pymoo_mei.campaign.journal.journal_file import JournalError
from pymoo_mei.definition.outputs import Outputs
from pymoo_mei.studies.runs.old_formats import folder_in_message, journals, older_results
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.calling import GIVEN
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec


def earlier_designs(study: StudySpec) -> list[tuple[dict[str, Any], Any]]:
    """The designs in the study's journals and folders, each as it was run, with the constants of its time.

    A journal that cannot be read is passed over here. Opening it later says what is wrong with it.
    """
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
    """The results in the study's older journals that `campaign` has yet to take over."""
    finder = FolderFinder(study.folder)
    known = {finder.identity(each) for each in (*campaign.own, *campaign.replaced)}
    older = older_results(study)
    # A failure that was read again stands in a later journal too, with its outputs.
    new = {finder.identity(each): each for each in sorted(older, key=lambda each: each.error is None)}
    attempts = filter(None, map(finder.attempt, older))
    if has_worked(older) or any(map(study.solver.reading.outputs_of, attempts)):
        return [each for identity, each in new.items() if identity not in known]
    return []


def notes_on_variables(study: StudySpec, campaign: Campaign) -> list[str]:
    """Notes on results that the models cannot use, for want of a value that only the user knows."""
    designs = [
        study.variables.completed(each.individual.X, each.others.get("constants")) for each in campaign.own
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


def of_kind(evaluations: Iterable[Evaluation], is_coarse: bool) -> list[Evaluation]:
    return [each for each in evaluations if each.design.is_coarse == is_coarse]


def counted(evaluations: Iterable[Evaluation], noun: str) -> str:
    """A count in words, such as "2 results", "2 full and 9 coarse results" or "3 failed coarse designs"."""
    kinds = Counter(each.design.is_coarse for each in evaluations)
    if not kinds[True]:
        return plural(kinds[False], noun)
    *before, last = noun.split()
    full = " ".join([f"{kinds[False]:,}", *before, "full and "]) if kinds[False] else ""
    return full + plural(kinds[True], " ".join([*before, "coarse", last]))


def has_worked(evaluations: Iterable[Evaluation]) -> bool:
    """Whether any of the `evaluations` gave all its outputs, and a finite one among them."""
    given = ((each.error, list(map(math.isfinite, each.measured.values()))) for each in evaluations)
    return any(any(finite) and (all(finite) or not error) for error, finite in given)


def has_failed(evaluation: Evaluation) -> bool:
    """Whether it ended in an error or gave a value that is not finite. Lacking an output is no failure."""
    return bool(evaluation.error) or not all(map(math.isfinite, evaluation.measured.values()))


def _key(evaluation: Evaluation) -> str:
    return folders.key(evaluation.individual.X, evaluation.design.is_coarse)


class FolderFinder:
    """Finds the folder of an evaluation."""

    def __init__(self, runs: Path) -> None:
        self.runs = runs

    @cached_property
    def latest(self) -> dict[str, Attempt]:
        """The latest attempt of each kind at each design, by `folders.key`."""
        return folders.by_design(self.runs)

    def name(self, evaluation: Evaluation) -> str:
        """The folder's name, even if the folder is gone. Empty if it never had one."""
        if name := str(evaluation.others.get("folder") or folder_in_message(evaluation.error)):
            return name
        attempt = self.latest.get(_key(evaluation))
        return attempt.folder.name if attempt else ""

    def attempt(self, evaluation: Evaluation) -> Attempt | None:
        """The evaluation's attempt. None if its folder is gone, or holds another design or kind by now."""
        if not (name := self.name(evaluation)):
            return None
        attempt, X = Attempt(self.runs / name), evaluation.individual.X
        design = attempt.job().get("design")
        is_it = design is not None and all(X.get(name, value) == value for name, value in design.items())
        return attempt if is_it and attempt.is_coarse == evaluation.design.is_coarse else None

    def identity(self, evaluation: Evaluation) -> str:
        """What identifies an evaluation across journals: its folder's name, or else its design and kind."""
        return self.name(evaluation) or _key(evaluation)

    def formula_values(self, evaluation: Evaluation) -> Mapping[str, Any]:
        """The values that the known formulas had when it was solved, as far as they can be told."""
        if GIVEN in evaluation.others:
            return dict(evaluation.others[GIVEN])
        if (attempt := self.attempt(evaluation)) is not None:
            return attempt.given_values()
        return {} if evaluation.design.is_coarse else dict(evaluation.others.get(FORMULAS, {}))


def changed_formulas(
    finder: FolderFinder, evaluation: Evaluation, today: Outputs, names: list[str]
) -> dict[str, float]:
    """The values at solving time of those known formulas among `names` that `today` gives otherwise."""
    row = evaluation.design.row
    then = finder.formula_values(evaluation) if names and np.isfinite(row).all() else {}
    return {
        name: then[name]
        for name in names
        if isinstance(then.get(name), float)
        and not math.isclose(then[name], today.value(name, row, {})[0], rel_tol=1e-9)
    }
