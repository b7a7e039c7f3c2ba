"""A result in the user's names and signs: the verdict, the design to take and its price."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_mei.algorithms.result import TargetResult
from pymoo_mei.algorithms.summary import headline
from pymoo_mei.studies import numerals
from pymoo_mei.studies.entries import FAILED, INCOMPLETE, SET_ASIDE, Entry, entries
from pymoo_mei.studies.goals import Goal
from pymoo_mei.studies.mistakes import plural
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.study import Study

UNUSED = {
    FAILED: "",
    INCOMPLETE: ", lacking an output",
    SET_ASIDE: ", since the study does not allow the design",
}


@dataclass(frozen=True)
class Concession:
    goal: Goal
    value: str
    design: Design | None

    def __str__(self) -> str:
        if self.design is None:
            return f"Giving way on {self.goal.name} alone is not expected to meet the other goals."
        how = {"min": "down to ", "max": "up to ", "band": ""}[self.goal.sense]
        return f"With the other goals met, {self.goal.name} is expected to get {how}{self.value}."


@dataclass(frozen=True)
class Achievement:
    """With noise, a goal is `met` or not by what the models expect, which `expected` then gives."""

    goal: Goal
    measured: float
    met: bool | None
    expected: str

    def __str__(self) -> str:
        judgement = {True: ": met", False: ": not met", None: ""}[self.met]
        value = numerals.short(self.measured) + f", expected {self.expected}" * bool(self.expected)
        return f"  {self.goal.name} = {value}  ({self.goal.text}{judgement})"


@dataclass(frozen=True)
class Account:
    """`role` says what `best` is, and `outlook` whether to go on."""

    entries: list[Entry]
    verdict: str
    best: Entry | None
    role: str
    outlook: str
    achieved: list[Achievement]
    concessions: list[Concession]
    warnings: list[str]

    @classmethod
    def of(cls, study: Study, res: TargetResult) -> "Account":
        found, goals = entries(study, res.planner), study.goals
        verdict = headline(res.verdict, len(found)) if found else "Nothing has been evaluated yet."
        best, concessions = _best(found, res), []
        achieved = [] if best is None else _achieved(study, best, res.best)
        if res.success and res.verdict is not None and res.planner.review() is not None:
            pairs = zip(goals.objectives, res.concessions(), strict=True)
            concessions = [Concession(goal, goal.told(each.value), each.X) for goal, each in pairs]
        role = {"reached": "Best design", None: "Best compromise"}.get(res.verdict, "Nearest compromise")
        role = role if res.success else "No design meets the constraints. The nearest"
        return cls(
            found,
            verdict,
            best,
            role,
            _outlook(study, res, best is not None),
            achieved,
            concessions,
            doubts(study, res),
        )

    def summary(self) -> str:
        """As the result's own `summary()`."""
        lines = [self.verdict]
        if self.best is not None:
            lines.append(f"{self.role} ({self.best.source}): {spelt(self.best.design)}")
        lines += [*map(str, self.achieved), self.outlook, *map(str, self.concessions)]
        for status, reason in UNUSED.items():
            if count := sum(entry.status == status for entry in self.entries):
                lines.append(f"{status.capitalize()}{reason}: {plural(count, 'evaluation')}.")
        return "\n".join([*filter(None, lines), *(f"Warning: {text}" for text in self.warnings)])


def spelt(values: dict[str, Any], digits: int = 6) -> str:
    return ", ".join(f"{name} = {numerals.short(value, digits)}" for name, value in values.items())


def doubts(study: Study, res: TargetResult) -> list[str]:
    """The core's warnings about the results."""
    found, goals = [], study.goals
    for kind, j in res.planner.doubts():
        name, data = goals.owners[j], res.planner.observations()
        rows = data.penalties[:, j] if kind == "penalty" else np.isfinite(data.measured()[:, j])
        values = [each.data["outputs"][name] for each in res.pop[rows]]
        low, high = numerals.short(min(values)), numerals.short(max(values))
        if kind == "penalty":
            found.append(f"{name} = {low} is so far beyond the other results that it is taken for a failure.")
        elif kind == "constant":
            found.append(f"{name} has been {low} for every design so far. Check that it is read rightly.")
        elif goals.objectives[j].sense != "band":
            text = goals.objectives[j].text
            found.append(f"The goal {name} {text} is far from the results, {low} to {high}. Check its sign.")
    return list(dict.fromkeys(found))


def _best(found: list[Entry], res: TargetResult) -> Entry | None:
    """With noise `res.best` is a copy of a member of `pop`, but the two share their outputs."""
    for entry, each in zip(found, res.pop, strict=True):
        if res.best is not None and entry.is_whole and each.data["outputs"] is res.best.data.get("outputs"):
            return entry
    return None


def _achieved(study: Study, best: Entry, judged: Any) -> list[Achievement]:
    goals, is_noisy = study.goals, bool(study.problem.study_options["noise"])
    R = [math.inf] * len(judged.F) if study.ref_point is None else study.ref_point
    found = [
        (goal, None if math.isinf(r) else bool(f <= r), goal.told(f))
        for goal, f, r in zip(goals.objectives, judged.F, R, strict=True)
    ]
    for goal in goals.constraints:
        excess, (sign, edge) = judged.G[np.array(goals.owners[len(R) :]) == goal.name], goal.edges[0]
        found.append((goal, bool((excess <= 0).all()), numerals.short(edge + sign * excess[0], 4)))
    return [Achievement(goal, best.outputs[goal.name], met, text * is_noisy) for goal, met, text in found]


def _outlook(study: Study, res: TargetResult, has_best: bool) -> str:
    if res.planner.has_tried_everything():
        outlook = "Every design that the study allows has been evaluated."
    elif not res.success:
        return "No evaluation can be recommended yet." if len(res.pop) and not has_best else ""
    else:
        outlook = "The search has converged." if res.converged else "More evaluations may improve on it."
    if study.problem.study_options["noise"]:
        outlook += " With noise, goals are judged by the models' means."
    return outlook
