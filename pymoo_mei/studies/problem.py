"""A study as a pymoo problem."""

import copy
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import OURS, DesignError, Measured, Stopped
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.definition.problem import NamedProblem
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.keys.coarse import check_formulas, read_coarse
from pymoo_mei.studies.keys.formulas import with_constants
from pymoo_mei.studies.solver.calling import Solver


class StudyProblem(NamedProblem):
    """A study as a pymoo problem, which runs the solver to evaluate a design.

    Other algorithms than ours know nothing of rules, pools or failures. For them the problem `is_lenient`: a
    design is moved to the nearest that the study allows, and a failure gives infinite outputs.
    """

    solver: Solver
    is_lenient = True

    @property
    def constants(self) -> Mapping[str, Any]:
        return self.solver.command.placeholders.constants

    def name(self) -> str:
        """The objectives and constraints as text. It identifies a journal that holds only F and G."""
        F = [
            f"|{g.name} - {g.centre!r}|" if g.sense == "band" else f"{g.sense} {g.name}"
            for g in self.goals.objectives
        ]
        G = [
            f"{g.name} {'<=' if sign > 0 else '>='} {edge!r}"
            for g in self.goals.each[len(F) :]
            for sign, edge in g.edges
        ]
        return "; ".join(F + G)

    def solver_files(self) -> list[Path]:
        """The templates and scripts that the solver is given, if the study has one."""
        command = self.solver.command
        return [path for path in command.sources() if path.is_file()] if command.steps else []

    def for_campaign(self) -> "StudyProblem":
        """A copy for our own algorithms, which moves no design and raises the solver's failures."""
        other = copy.copy(self)
        other.is_lenient = False
        return other

    def _outcome(self, outputs: Mapping[str, float]) -> dict[str, Any]:
        F, G = np.split(self.goals.columns(outputs), [self.n_obj])
        return {"F": F, "G": G, "outputs": dict(outputs)}

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        is_named = isinstance(x, Mapping)
        rows = self.variables.rows([x]) if is_named else self.space.nearest(np.asarray(x, dtype=float)[None])
        if not np.isfinite(rows).all():
            raise StudyError(
                f"The design {x} holds a value that is not among its variable's options or steps."
            )
        if not self.is_lenient:
            self._solve(rows[0], out)
            return
        rows = self._nearest(rows)
        X = self.variables.designs(rows)[0] if is_named else self.space.values(rows)[0]
        out.update(self._outcome({}), X=X, folder=None, error=None)
        out.update({"constants": dict(self.constants)} if self.constants else {})
        try:
            if not self.space.admits(rows)[0]:
                raise DesignError("No design that obeys the rules was found near this one.")
            self._solve(rows[0], out)
        except DesignError as error:
            out["error"] = str(error)
            warnings.warn(str(error), stacklevel=2)
        out.update({name: np.where(np.isfinite(out[name]), out[name], np.inf) for name in "FG"})

    def _solve(self, row: Array, out: dict[str, Any]) -> None:
        measured = self._solved(self.variables.designs(row[None])[0])
        values, causes = self.goals.outputs.completed(row, measured.values)
        shown = {
            name: x for name, x in measured.others.items() if not self.is_lenient or not name.startswith(OURS)
        }
        out.update(self._outcome(values), **shown)
        if self.is_lenient and (cause := self.goals.first_cause(causes)):
            raise DesignError(cause)

    def _solved(self, design: DesignValues) -> Measured:
        """The solver's outputs for `design`. A lenient problem starts a stopped solver again.

        Our own algorithms send such a design out again themselves. The solver ends the loop by raising if it
        is stopped too often.
        """
        while self.is_lenient:
            with suppress(Stopped):
                return self.solver(design)
        return self.solver(design)

    def _nearest(self, rows: Array) -> Array:
        """The allowed design nearest to the one in `rows` (1, v), as far as one can be found."""
        space = self.space
        if space.pool is not None:
            own = space.pool.originals(rows)
            return own if np.isfinite(own).all() else np.asarray(space.pool.nearest(space.inputs(rows), 1)[0])
        if space.obeys(rows)[0]:
            return space.repaired(rows, np.random.default_rng(0))
        return space.projected_and_repaired(space.nearest(space.values(rows)), np.random.default_rng(0))


@dataclass(frozen=True)
class Coarse:
    """A study's coarse model.

    `problem` and `solver` are the study's, but with the `constants` that differ.
    """

    cost: float
    constants: dict[str, Any]
    problem: StudyProblem
    solver: Solver

    @classmethod
    def of(cls, table: Any, problem: StudyProblem, solver: Solver) -> "Coarse":
        """The coarse model that the study's [coarse] `table` makes of the full `problem` and `solver`."""
        given = solver.command.placeholders
        cost, changes = read_coarse(table, given.constants)
        outputs = with_constants(given.outputs, changes)
        check_formulas(given.outputs, outputs, changes)
        given = replace(given, constants={**given.constants, **changes}, outputs=outputs)
        solver = replace(
            solver, command=replace(solver.command, placeholders=given), fidelity=Fidelity.of(cost)
        )
        problem = copy.copy(problem)
        problem.solver = solver.for_python()
        return cls(cost, changes, problem, solver)
