"""A study as a pymoo problem."""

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
from pymoo_mei.studies.solver.folders import SolverError

Design = dict[str, Any]
Solve = Callable[[Design], tuple[dict[str, float], Path]]  # gives the outputs, and their folder


class StudyProblem(ElementwiseProblem):
    """A design is a dict, as `vars` says. But `xl` and `xu` are arrays, so that a plain NSGA-II runs too.

    Such an algorithm knows nothing of steps, options, rules or failures. So its array is moved to the
    nearest design that the study allows, and a failure gives it infinite outputs.

    Attributes
    ----------
    study_options : dict
        `log_scale`, `rules`, `candidates`, `noise` and `retries`, for our algorithms that are given none.
    """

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

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        if isinstance(x, Mapping):
            self._solve(self.variables.rows([x])[0], out)
            return
        row = self._nearest(np.asarray(x, dtype=float)[None])
        failed = dict.fromkeys(self.goals.names, math.inf)
        out.update(self.goals.costs(failed), X=self.space.values(row)[0], outputs={}, folder=None, error=None)
        try:
            if not self.space.admits(row)[0]:
                raise SolverError("No design that obeys the rules was found near this one.")
            self._solve(row[0], out)
        except SolverError as error:
            out["error"] = str(error)
            warnings.warn(str(error), stacklevel=2)
        out.update({name: np.where(np.isfinite(out[name]), out[name], np.inf) for name in "FG"})

    def _solve(self, row: Array, out: dict[str, Any]) -> None:
        outputs, folder = self.solve(self.variables.designs(row[None])[0])
        out.update(self.goals.costs(outputs), outputs=outputs, folder=folder)

    def _nearest(self, values: Array) -> Array:
        rows, pool = self.space.nearest(values), self.space.pool
        if pool is not None:
            return np.asarray(pool.nearest(self.space.inputs(rows), 1)[0])
        return self.space.settled(rows, np.random.default_rng(0))


def _declared(variable: Variable) -> Any:
    if variable.kind == "choice":
        return Choice(options=list(variable.options))
    if variable.kind == "integer":
        return Integer(bounds=(int(variable.low), int(variable.high)))
    return Real(bounds=(variable.low, variable.high))
