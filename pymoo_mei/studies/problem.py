"""A study as a pymoo problem."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.spaces import design_space
from pymoo_mei.campaign.variables import Variable, Variables
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.studies.goals import Goals
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.solver.folders import SolverError

Design = dict[str, Any]
Solve = Callable[[Design], tuple[dict[str, float], Path]]  # gives the outputs, and their folder


class StudyProblem(ElementwiseProblem):
    """A design is a dict, as `vars` says. But `xl` and `xu` are arrays, so that a plain NSGA-II runs too.

    Other algorithms know nothing of rules, pools or failures. So a design is moved to the nearest that the
    study allows, and a failure gives infinite outputs. Ours evaluate the `raising` problem.

    Attributes
    ----------
    study_options : dict
        `log_scale`, `rules`, `candidates`, `noise` and `retries`, for our algorithms that are given none.
    """

    is_lenient = True

    def __init__(self, variables: Variables, goals: Goals, options: dict[str, Any], solve: Solve) -> None:
        low, high = variables.space().value_bounds
        declared = {variable.name: _declared(variable) for variable in variables.each}
        super().__init__(
            vars=declared, xl=low, xu=high, n_obj=len(goals.objectives), n_ieq_constr=goals.n_constr
        )
        self.variables, self.goals, self.study_options, self.solve = variables, goals, options, solve

    def name(self) -> str:
        return self.goals.meaning

    @cached_property
    def space(self) -> DesignSpace:
        return design_space(self.variables, self, None)[0]

    def result(self, design: Design, outputs: Mapping[str, float], /, **others: Any) -> Individual:
        """A result that is known already."""
        return Individual(X=design, **self.goals.costs(outputs), outputs=dict(outputs), **others)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "space"}

    def raising(self) -> "StudyProblem":
        """A copy that takes designs as they are, and lets a failure raise."""
        other = copy.copy(self)
        other.is_lenient = False
        return other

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
        failed = dict.fromkeys(self.goals.names, math.inf)
        out.update(self.goals.costs(failed), X=X, outputs={}, folder=None, error=None)
        try:
            if not self.space.admits(rows)[0]:
                raise SolverError("No design that obeys the rules was found near this one.")
            self._solve(rows[0], out)
        except SolverError as error:
            out["error"] = str(error)
            warnings.warn(str(error), stacklevel=2)
        out.update({name: np.where(np.isfinite(out[name]), out[name], np.inf) for name in "FG"})

    def _solve(self, row: Array, out: dict[str, Any]) -> None:
        outputs, folder = self.solve(self.variables.designs(row[None])[0])
        out.update(self.goals.costs(outputs), outputs=outputs, folder=folder)

    def _nearest(self, rows: Array) -> Array:
        space = self.space
        if space.pool is not None:
            own = space.pool.originals(rows)
            return own if np.isfinite(own).all() else np.asarray(space.pool.nearest(space.inputs(rows), 1)[0])
        if space.obeys(rows)[0]:
            return rows
        return space.settled(space.nearest(space.values(rows)), np.random.default_rng(0))


def _declared(variable: Variable) -> Any:
    if variable.kind == "choice":
        return Choice(options=list(variable.options))
    if variable.kind == "integer":
        return Integer(bounds=(int(variable.low), int(variable.high)))
    return Real(bounds=(variable.low, variable.high))
