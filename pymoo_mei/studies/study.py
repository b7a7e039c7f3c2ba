"""A study file, read and checked."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.goals import Goals
from pymoo_mei.campaign.spaces import SpaceOptions
from pymoo_mei.campaign.variables import Variable, Variables
from pymoo_mei.studies import document, inputs
from pymoo_mei.studies.goals import read_goals
from pymoo_mei.studies.mistakes import StudyError, flag, quoted, refusal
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
            with prefixed_errors(study.path):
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
        return self.variables.labels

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
    with prefixed_errors(path):
        given = document.read(path)
        goals = read_goals(given.get("objectives", {}), given.get("constraints", {}))
        settings = Settings.of(given.get("run", {}), goals.names)
        declared = inputs.declared(given.get("variables", {}), "candidates" in given)
        _check_distinct(declared, goals)
        pool = _pool(path, given["candidates"], declared, goals) if "candidates" in given else None
        each = pool.variables if pool else [one.variable for one in declared if one.variable]
        variables, logs = _variables(each), [one.name for one in declared if one.log]
        for variable in (v for v in each if v.name in logs):
            inputs.check_log(variable)
        options = SpaceOptions(
            logs, linear_rules(given.get("rules", []), each), pool.table() if pool else None
        )
        noise = "estimate" if flag("noise", given.get("noise", False)) else None
        problem = StudyProblem(variables, goals, options, noise, settings.retries)
        problem.solve = _solver(path, settings, goals, _runs(path) / "python")
        problem.space  # noqa: B018 (building it checks it)
    return Study(path, problem, goals.ref_point, settings, pool, pool.notes if pool else [])


@contextmanager
def prefixed_errors(path: Path) -> Iterator[None]:
    """Mistakes that are found meanwhile name the study file."""
    try:
        yield
    except ValueError as error:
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
    return Variables(tuple(each), named=True)
