"""Applying a study's edits to past results: outputs are read again, and outdated failures are excused."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed, plural
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import DesignError, Evaluation
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.old_formats import misread_designs, set_up_in_folder
from pymoo_mei.studies.solver.calling import SET_UP, Solver
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.solver.logs import MissingOutput
from pymoo_mei.studies.spec import StudySpec

MANY = 3  # an edit that would make failures of this many results, and leave none, is taken for a mistake
WITHDRAW = "take back all coarse results with `pymoo-mei withdraw STUDY coarse`"


@dataclass
class Review:
    """One evaluation as today's study reads it. `set_up` is what `Solver.record` keeps under SET_UP."""

    old: Evaluation
    folder: str
    set_up: dict[str, Any]
    values: dict[str, float]
    error: str | None
    unread: list[str] = field(default_factory=list)  # outputs that are read otherwise now, and were not found

    def has_changed(self, name: str) -> bool:
        """Whether the output `name` had a finite value, and is now read as another."""
        old, new = self.old.measured.get(name, math.nan), self.values.get(name, math.nan)
        return math.isfinite(old) and self.error is None and name in self.values and old != new

    @property
    def is_new(self) -> bool:
        """Whether its values, or whether it has failed, differ from what the journal has."""

        def content(values: Any, error: str | None) -> Any:
            return error is None, {name: y for name, y in values.items() if not math.isnan(y)}

        return content(self.values, self.error) != content(self.old.measured, _own_error(self.old))


@dataclass
class Reviewer:
    """Compares past evaluations with today's study, and reads their folders again."""

    study: StudySpec
    finder: history.FolderFinder

    @property
    def solver(self) -> Solver:
        """The full solver. It serves for coarse results too, since both kinds are read alike."""
        return self.study.solver

    @cached_property
    def _fingerprints(self) -> dict[bool, dict[str, Any]]:
        reading = self.solver.reading.fingerprints()
        return {is_coarse: each.fingerprints() | reading for is_coarse, each in self.study.solvers.items()}

    def today(self, evaluation: Evaluation) -> dict[str, Any]:
        """The fingerprints of today's set-up for evaluations of this one's kind.

        If [coarse] has been removed, there is no solver to compare with, so a coarse one keeps its own.
        """
        if evaluation.design.is_coarse in self._fingerprints:
            return self._fingerprints[evaluation.design.is_coarse]
        return self._fingerprints[False] | {"solver": evaluation.others.get(SET_UP, {}).get("solver")}

    @cached_property
    def _given_formulas(self) -> list[str]:
        return self.solver.command.given_formulas()

    def changed_formulas(self, evaluation: Evaluation) -> list[str]:
        """The formulas of which its solver was given another value than today's would be."""
        if (solver := self.study.solvers.get(evaluation.design.is_coarse)) is None:
            return []
        today = solver.command.placeholders.outputs
        return list(history.changed_formulas(self.finder, evaluation, today, self._given_formulas))

    def has_same_command(self, evaluation: Evaluation) -> bool:
        """Whether it was made with today's steps, files and constants."""
        return bool(self.set_up_of(evaluation)["solver"] == self.today(evaluation)["solver"])

    def has_same_solver(self, evaluation: Evaluation) -> bool:
        """Whether today's solver would get the same input and run in the same way."""
        return self.has_same_command(evaluation) and not self.changed_formulas(evaluation)

    def set_up_of(self, evaluation: Evaluation) -> dict[str, Any]:
        """The fingerprints of how the `evaluation` was made and read.

        They are today's if neither the journal nor its folder says, since nothing is known to differ.
        """
        if SET_UP in evaluation.others:
            return dict(evaluation.others[SET_UP])
        if (attempt := self.finder.attempt(evaluation)) is None:
            return dict(self.today(evaluation))
        return set_up_in_folder(self.solver, attempt, self.today(evaluation)["solver"])

    def is_current(self, evaluation: Evaluation) -> bool:
        """Whether it was made, limited, judged and read as it would be today."""
        found, today = self.set_up_of(evaluation), self.today(evaluation)
        is_read = all(found["reading"].get(name) == each for name, each in today["reading"].items())
        is_judged = all(found.get(key, today[key]) == today[key] for key in ("limits", "judging"))
        return is_read and is_judged and self.has_same_solver(evaluation)

    def review(self, old: Evaluation) -> Review:
        """Judge and read the evaluation `old` again, as far as today's study differs. Nothing is stored."""
        attempt, set_up = self.finder.attempt(old), self.set_up_of(old)
        attempt = None if attempt is None or attempt.stopped_by() else attempt
        found = Review(old, self.finder.name(old), set_up, dict(old.measured), _own_error(old))
        try:
            if attempt is not None and not history.has_worked([old]):
                found.values, found.error = self.solver.reading.read(attempt), None
                set_up |= self.solver.reading.fingerprints()
            elif history.has_worked([old]):
                if attempt is not None and set_up["judging"] != self.today(old)["judging"]:
                    set_up["judging"] = self.today(old)["judging"]
                    self.solver.reading.judge(attempt)
                self._read_outputs(found, attempt)
        except DesignError as error:
            set_up |= self.solver.reading.fingerprints()
            found.values, found.error = {**dict.fromkeys(old.measured, math.nan), **error.values}, str(error)
        return found

    def _read_outputs(self, found: Review, attempt: Attempt | None) -> None:
        """Read into `found` the outputs that it lacks, and those that today's study reads otherwise."""
        reading = found.set_up["reading"] = dict(found.set_up["reading"])
        aside = found.set_up["put aside"] = dict(found.set_up.get("put aside", {}))
        for name, today in self.today(found.old)["reading"].items():
            if reading.get(name) == today and name in aside:  # the edit has been undone
                found.values[name] = aside.pop(name)
            if reading.get(name) == today and name in found.values:
                continue
            try:
                if attempt is None:
                    raise MissingOutput
                found.values[name], reading[name] = self.solver.reading.value(attempt, name), today
                aside.pop(name, None)
            except MissingOutput:
                if name in found.values:
                    found.unread.append(name)
        if not aside:
            del found.set_up["put aside"]


def apply_study_edits(study: StudySpec, campaign: Campaign) -> tuple[list[str], str | None]:
    """Bring the results into line with today's study, in the journal too. Returns notes on what was done.

    If the reading alone was edited, and still nothing works, it also returns the first failure. Solving again
    would not mend that.
    """
    reviewer = Reviewer(study, history.FolderFinder(study.folder))
    reviews = [reviewer.review(each) for each in campaign.own]
    _check_some_are_left(reviews)
    _check_some_are_left([each for each in reviews if not each.old.design.is_coarse])
    proved_wrong = {
        name for name in study.goals.outputs.measured if any(r.has_changed(name) for r in reviews)
    }
    tried = [
        each
        for each in reviews
        if each.error and reviewer.has_same_solver(each.old) and each.set_up != reviewer.set_up_of(each.old)
    ]
    tried = [
        each for each in tried if (attempt := reviewer.finder.attempt(each.old)) and attempt.has_succeeded()
    ]
    misread = misread_designs(
        study, {each.folder: each.old for each in reviews if SET_UP not in each.old.others and not each.error}
    )
    for each in reviews:
        for name in proved_wrong.intersection(each.unread):
            each.set_up.setdefault("put aside", {})[name] = each.values.pop(name)
        if each.is_new or each.set_up != reviewer.set_up_of(each.old) or each.folder in misread:
            others = {SET_UP: each.set_up} | ({"folder": Path(each.folder)} if each.folder else {})
            campaign.amend(each.old.individual, each.values, others, each.error)

    evaluations = campaign.own
    excused = [each for each in evaluations if history.has_failed(each) and not reviewer.is_current(each)]
    campaign.excuse(excused)
    notes = _notes(reviews, proved_wrong) + history.notes_on_variables(study, campaign)
    if misread:
        notes.append(
            "An earlier release may have given the solver other designs than it recorded, in "
            f"{listed(misread)}: {next(iter(misread.values()))}. Check those results, and withdraw any that "
            "are wrong."
        )
    working = {each.design.is_coarse for each in evaluations if history.has_worked([each])}
    # Failures of a kind that has never worked are tried afresh, and need no note.
    if excused := [each for each in excused if each.design.is_coarse in working & study.solvers.keys()]:
        notes.append(
            f"The set-up has changed since {history.counted(excused, 'failure')}, so the search no longer "
            "avoids those designs. `pymoo-mei run --retry` evaluates them again, at no cost in budget."
        )
    older = [e for e in evaluations if not history.has_failed(e) and not reviewer.has_same_solver(e)]
    if older and not history.of_kind(older, False):
        notes.append(
            f"The coarse model has changed since {history.counted(older, 'result')}. They still count, and "
            f"the models take old and new for one coarse model. If the two differ much, {WITHDRAW}."
        )
    elif older and study.settings.steps:
        what = "The command, its files or the constants have"
        if all(map(reviewer.has_same_command, older)):
            names = dict.fromkeys(name for each in older for name in reviewer.changed_formulas(each))
            what = f"The formula of {listed(names)}, which the solver is given, has"
        notes.append(
            f"{what} changed since {history.counted(older, 'result')}. They still count. Take back any that "
            f"no longer hold with `pymoo-mei withdraw`, or to start afresh, move {study.folder} away."
        )
    if not study.coarse and (coarse := history.of_kind(evaluations, True)):
        notes.append(
            f"The study has no [coarse] now, but keeps {history.counted(coarse, 'evaluation')}, for the "
            f"models and in the budget. To be rid of them, {WITHDRAW}."
        )
    return notes, next((each.error for each in tried if each.old.design.is_coarse not in working), None)


def _own_error(evaluation: Evaluation) -> str | None:
    """The evaluation's error, unless it is a formula's. That is found afresh whenever the study is opened."""
    return None if history.has_worked([evaluation]) else evaluation.error


def _check_some_are_left(reviews: list[Review]) -> None:
    """Refuse an edit that would turn MANY results or more into failures, and leave none."""
    newly_failed = [each for each in reviews if each.error and history.has_worked([each.old])]
    if len(newly_failed) >= MANY and all(each.error for each in reviews):
        raise StudyError(
            f"By today's fail_on, require and exit_codes, all {len(newly_failed)} results would be failures. "
            "Correct those keys, or if that is right, withdraw the results. "
            f"The first: {newly_failed[0].error}"
        )


def _notes(reviews: list[Review], proved_wrong: set[str]) -> list[str]:
    def folders(chosen: list[Review]) -> str:
        return f"{plural(len(chosen), 'result')} ({listed((each.folder for each in chosen), 6)})"

    notes = []
    if changed := [each for each in reviews if each.is_new and not each.error and not each.unread]:
        notes.append(f"The outputs were read again from their folders, which has changed {folders(changed)}.")
    if newly_failed := [each for each in reviews if each.error and history.has_worked([each.old])]:
        notes.append(
            f"Read again, {folders(newly_failed)} proved to have failed. The first: {newly_failed[0].error}"
        )
    for name in dict.fromkeys(name for each in reviews for name in each.unread):
        unread = folders([each for each in reviews if name in each.unread])
        outcome = "The old values stay. If the edit was a slip, correct it; if they are wrong, withdraw them."
        if name in proved_wrong:
            outcome = "Since others have changed, the old values no longer count."
        notes.append(f"{name} is read otherwise now, but cannot be read again for {unread}. {outcome}")
    return notes
