"""Where each of a study's results came from, for its assessment."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.entries import Origin
from pymoo_mei.studies.data.joining import PLACES
from pymoo_mei.studies.keys.start import rows_to_evaluate
from pymoo_mei.studies.runs.history import FolderFinder, changed_formulas
from pymoo_mei.studies.runs.old_formats import plain_message
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec


def assess(study: StudySpec, campaign: Campaign) -> Assessment:
    """The assessment of the `campaign`, with the study's baseline and each result's folder or row."""
    baseline = None
    if study.start:
        baseline = rows_to_evaluate(study.start[:1], study.variables, study.problem.space)[0]
        baseline = baseline if np.isfinite(baseline).all() else study.variables.row_of(study.start[0])
    return Assessment.of(campaign, _Origins(study, FolderFinder(study.folder)), baseline)


@dataclass(frozen=True)
class _Origins:
    """A function from an evaluation to its `Origin`: a table's row, or a folder of the runs."""

    study: StudySpec
    folders: FolderFinder

    def __call__(self, evaluation: Evaluation) -> Origin:
        if places := sorted(evaluation.others.get(PLACES, ())):
            table, sheet, row = places[0]
            order = not (table or sheet), table, sheet, row
            return Origin(" + ".join(map(str, places)), order, self._cause(evaluation, ""), {}, {})
        name = self.folders.name(evaluation)
        return Origin(
            name,
            (True, "", "", int(name or 0)),
            self._cause(evaluation, name),
            self._formulas_as_solved(evaluation),
            self._other_constants(evaluation),
        )

    def _cause(self, evaluation: Evaluation, folder: str) -> str:
        """What to say of the evaluation if it has failed."""
        if evaluation.error:
            return plain_message(evaluation.error)
        if not (names := [name for name, value in evaluation.values.items() if not math.isfinite(value)]):
            return "The evaluation gave what is taken for a penalty."
        what = f"gave no finite {listed(names)}"
        return str(Attempt(self.study.folder / folder).failure(what)) if folder else f"The evaluation {what}."

    def _formulas_as_solved(self, evaluation: Evaluation) -> dict[str, float]:
        """The values at solving time of the known formulas without a goal, where today's values differ.

        A cell's size is an example. For a full evaluation, only formulas that the solver is given count.
        """
        names = [name for name in self.study.goals.outputs.known if name not in self.study.goals.names]
        changed = changed_formulas(self.folders, evaluation, self.study.goals.outputs, names)
        return {
            name: x
            for name, x in changed.items()
            if evaluation.design.is_coarse or name in self._given_formulas
        }

    def _other_constants(self, evaluation: Evaluation) -> dict[str, Any]:
        """The constants of a full evaluation that have been edited since, as they were."""
        today, then = self.study.problem.constants, evaluation.others.get("constants", {})
        names = (
            [] if evaluation.design.is_coarse else [name for name in today if name not in self.study.names]
        )
        return {name: then[name] for name in names if then.get(name, today[name]) != today[name]}

    @cached_property
    def _given_formulas(self) -> list[str]:
        return self.study.solver.command.given_formulas()
