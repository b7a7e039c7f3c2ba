"""A study's keys, read and checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from pymoo_mei._arrays import Array
from pymoo_mei.campaign import labelled
from pymoo_mei.campaign.goals import Goals
from pymoo_mei.campaign.spaces import SpaceOptions
from pymoo_mei.campaign.variables import Variable, Variables
from pymoo_mei.studies import document, inputs
from pymoo_mei.studies.formulas import read_constants, read_outputs
from pymoo_mei.studies.goals import read_goals
from pymoo_mei.studies.mistakes import StudyError, flag, refusal, section
from pymoo_mei.studies.pools import Candidates, read_pool
from pymoo_mei.studies.problem import StudyProblem
from pymoo_mei.studies.rules import linear_rules
from pymoo_mei.studies.settings import Settings
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.command import Command
from pymoo_mei.studies.solver.templates import Placeholders

Spec = TypeVar("Spec", bound="StudySpec")


@dataclass(frozen=True, repr=False)
class StudySpec:
    """`notes` are what the user should know about how its files were read."""

    path: Path
    problem: StudyProblem
    ref_point: Array | None
    settings: Settings
    pool: Candidates | None
    notes: list[str]

    @classmethod
    def read(cls: type[Spec], path: Path) -> Spec:
        """The file at `path`, or the study.toml in that folder."""
        path = path.expanduser()
        path = path / "study.toml" if path.is_dir() else path
        with prefixed_errors(path):
            return cls.of(document.read(path), path)

    @classmethod
    def of(cls: type[Spec], given: dict[str, Any], path: Path) -> Spec:
        goals = read_goals(given.get("objectives", {}), given.get("constraints", {}))
        declared = inputs.declared(given.get("variables", {}), "candidates" in given)
        pool = _pool(path, given, declared, goals) if "candidates" in given else None
        each = pool.variables if pool else [one.variable for one in declared if one.variable]
        variables, logs = _variables(each), [one.name for one in declared if one.log]
        for variable in (v for v in each if v.name in logs):
            inputs.check_log(variable)
        constants = read_constants(given.get("constants", {}))
        goals = replace(goals, outputs=read_outputs(given, variables, constants, goals.names))
        settings = Settings.of(given.get("run", {}), goals.outputs.measured)
        rules = linear_rules(given.get("rules", []), each, constants)
        options = SpaceOptions(logs, rules, pool.table() if pool else None)
        noise = "estimate" if flag("noise", given.get("noise", False)) else None
        problem = StudyProblem(variables, goals, options, noise, settings.retries)
        problem.constants = constants
        spec = cls(path, problem, goals.ref_point, settings, pool, pool.notes if pool else [])
        problem.solve = spec.solver_in(spec.folder / "python")
        problem.space  # noqa: B018 (building it checks it)
        return spec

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
        return self.path.with_name(f"{self.path.stem}-runs")

    @property
    def solver(self) -> Solver:
        """The one that works in that folder. The problem's own has a subfolder."""
        return self.solver_in(self.folder)

    def solver_in(self, folder: Path) -> Solver:
        placeholders = Placeholders(self.variables, self.problem.constants, self.goals.outputs)
        command = Command(self.path.absolute().parent, self.settings, folder.absolute(), placeholders)
        return Solver(command, self.goals.outputs.measured)


@contextmanager
def prefixed_errors(path: Path) -> Iterator[None]:
    """Mistakes that are found meanwhile name the study file."""
    try:
        yield
    except ValueError as error:
        raise StudyError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _pool(path: Path, given: dict[str, Any], declared: list[inputs.Input], goals: Goals) -> Candidates:
    table, listed = (
        given["candidates"],
        [name for key in ("outputs", "formulas") for name in section(key, given.get(key, {}))],
    )
    if not labelled.is_frame(table):
        if (
            not isinstance(table, str)
            or "\0" in table
            or not (path.parent / Path(table).expanduser()).is_file()
        ):
            raise refusal(
                "candidates", table, 'there is no such file. Name one beside the study, such as "pool.csv".'
            )
        table = path.parent / Path(table).expanduser()
    return read_pool(table, declared, [*goals.names, *listed])


def _variables(each: list[Variable]) -> Variables:
    if not any(variable.high > variable.low for variable in each):
        raise StudyError(
            f"[variables] holds {'only fixed ones' if each else 'nothing'}: give one that may vary, on a "
            "line such as width = { low = 1, high = 5 }."
        )
    return Variables(tuple(each), named=True)
