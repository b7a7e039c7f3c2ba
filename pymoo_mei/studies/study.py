"""A study file, read and checked."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.checks import MAX_INPUTS
from pymoo_mei.campaign.spaces import WIDE, design_space
from pymoo_mei.campaign.variables import Variable, Variables
from pymoo_mei.studies import document, inputs
from pymoo_mei.studies.goals import Goals
from pymoo_mei.studies.mistakes import StudyError, flag, listed, quoted, refusal
from pymoo_mei.studies.pools import Candidates, read_pool
from pymoo_mei.studies.problem import StudyProblem
from pymoo_mei.studies.rules import linear_rules
from pymoo_mei.studies.settings import Settings
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.command import Command


@dataclass(frozen=True)
class Study:
    """What `Study.load` gives. Only `problem` and `ref_point` are part of the released API.

    Attributes
    ----------
    problem : pymoo Problem
        Evaluating it runs the command. F is each objective, negated if it is maximised, or its distance
        from the middle of its band. G is by how much each constraint is exceeded.
    ref_point : (m,) array or None
        The goals on the scale of F, with ``inf`` where there is none; None if there are none at all.
    notes : list of str
        What the user should know about how the files were read.
    """

    path: Path
    problem: StudyProblem
    ref_point: Array | None
    settings: Settings
    pool: Candidates | None
    notes: list[str]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a study file. A mistake in it or in its templates is a ValueError that gives the remedy."""
        study = read_study(Path(path))
        if study.settings.command:
            with naming(study.path):
                study.solver.command.check(study.variables.each)
        return study

    @property
    def goals(self) -> Goals:
        return self.problem.goals

    @property
    def variables(self) -> Variables:
        return self.problem.variables

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables.each]

    @property
    def folder(self) -> Path:
        """Where `pymoo-mei run` keeps everything."""
        return _runs(self.path)

    @property
    def solver(self) -> Solver:
        """The one that works in that folder. The problem's own has a subfolder."""
        return _solver(self.path, self.settings, self.goals, self.folder)


def read_study(path: Path) -> Study:
    """As `Study.load`, for the commands that need no solver."""
    path = path.expanduser()
    path = path / "study.toml" if path.is_dir() else path
    with naming(path):
        given = document.read(path)
        goals = Goals.of(given.get("objectives", {}), given.get("constraints", {}))
        settings = Settings.of(given.get("run", {}), goals.names)
        declared = inputs.declared(given.get("variables", {}), "candidates" in given)
        _check_distinct(declared, goals)
        pool = _pool(path, given["candidates"], declared, goals) if "candidates" in given else None
        each = pool.variables if pool else [one.variable for one in declared if one.variable]
        variables, logs = _variables(each), [one.name for one in declared if one.log]
        for variable in (v for v in each if v.name in logs):
            inputs.check_log(variable)
        options = {
            "log_scale": logs,
            "rules": linear_rules(given.get("rules", []), each),
            "candidates": None if pool is None else pool.table(),
            "noise": "estimate" if flag("noise", given.get("noise", False)) else None,
            "retries": settings.retries,
        }
        solver = _solver(path, settings, goals, _runs(path) / "python")
        problem = StudyProblem(variables, goals, options, solver)
        notes = [*(pool.notes if pool else []), *_narrow(problem, given.get("rules", [])), *_wide(each, logs)]
    return Study(path, problem, goals.ref_point, settings, pool, notes)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Mistakes that are found meanwhile name the study file."""
    try:
        yield
    except StudyError as error:
        raise StudyError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _runs(path: Path) -> Path:
    return path.with_name(f"{path.stem}-runs")


def _solver(path: Path, settings: Settings, goals: Goals, folder: Path) -> Solver:
    return Solver(Command(path.absolute().parent, settings, folder.absolute()), tuple(goals.names))


def _check_distinct(declared: list[inputs.Input], goals: Goals) -> None:
    for name in (one.name for one in declared if one.name in goals.names):
        raise StudyError(
            f"{quoted(name)} is both a variable and an output. Rename one; to optimise a variable, have the "
            "solver or the table give it again under another name."
        )


def _pool(path: Path, name: Any, declared: list[inputs.Input], goals: Goals) -> Candidates:
    if (
        not isinstance(name, str)
        or "\0" in name
        or not (file := path.parent / Path(name).expanduser()).is_file()
    ):
        raise refusal(
            "candidates", name, 'there is no such file. Name one beside the study, such as "pool.csv".'
        )
    return read_pool(file, declared, goals.names)


def _variables(each: list[Variable]) -> Variables:
    if not any(variable.high > variable.low for variable in each):
        raise StudyError(
            f"[variables] holds {'only fixed ones' if each else 'nothing'}: give one that may vary, on a "
            "line such as width = { low = 1, high = 5 }."
        )
    sizes = {v.name: 1 if inputs.is_numeric(v) or len(v.options) < 3 else len(v.options) for v in each}
    if sum(sizes.values()) > MAX_INPUTS:
        name = max(sizes, key=sizes.__getitem__)
        raise StudyError(
            f"There are {sum(sizes.values())} variables, counting each option that is text ({name} has "
            f"{sizes[name]}), and the limit is {MAX_INPUTS}. List only those that matter under [variables]."
        )
    return Variables(tuple(each), named=True)


def _narrow(problem: StudyProblem, rules: list[str]) -> list[str]:
    """Give the problem its space. What the core says of that is passed on, with the rules spelt out."""

    def spelt(text: str) -> str:
        return re.sub(r"rules\[(\d+)\]", lambda found: f"{found[0]} = {quoted(rules[int(found[1])])}", text)

    try:
        problem.space, notices = design_space(problem.variables, problem, None)
    except ValueError as error:
        raise StudyError(
            spelt(str(error).replace("Check the coefficients' order, or loosen", "Loosen"))
        ) from None
    return [spelt(notice) for notice in notices if "log_scale=" not in notice]


def _wide(each: list[Variable], logs: list[str]) -> list[str]:
    wide = [v.name for v in each if v.low > 0 and v.high >= WIDE * v.low and v.name not in logs]
    advice = f"The small values of {listed(wide)} will hardly ever be tried. If they matter, add log = true."
    return [advice] if wide else []
