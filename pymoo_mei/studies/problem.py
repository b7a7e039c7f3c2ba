"""A study as a pymoo problem."""

import copy
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import OURS, DesignError, Stopped
from pymoo_mei.definition.problem import NamedProblem
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.studies.errors import StudyError

Solve = Callable[
    [DesignValues], tuple[dict[str, float], dict[str, Any]]
]  # gives the outputs, and what goes with them


class StudyProblem(NamedProblem):
    """Other algorithms know nothing of rules, pools or failures.

    For them a design is moved to the nearest that the study allows, and a failure gives infinite outputs.
    """

    solve: Solve
    constants: Mapping[str, Any]
    is_lenient = True

    def name(self) -> str:
        """The goals. A journal that holds only F and G goes by this."""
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

    def result(self, design: DesignValues, outputs: Mapping[str, float], /, **others: Any) -> Individual:
        """A result that is known already."""
        values = self.goals.outputs.completed(self.variables.row_of(design), outputs)[0]
        return Individual(X=design, **self._outcome(values), **others)

    def for_campaign(self) -> "StudyProblem":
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
        outputs, others = self._solved(self.variables.designs(row[None])[0])
        values, causes = self.goals.outputs.completed(row, outputs)
        shown = {name: x for name, x in others.items() if not self.is_lenient or not name.startswith(OURS)}
        out.update(self._outcome(values), **shown)
        if self.is_lenient and (cause := self.goals.first_cause(causes)):
            raise DesignError(cause)

    def _solved(self, design: DesignValues) -> tuple[dict[str, float], dict[str, Any]]:
        """Our own algorithms send a design out again themselves. The solver ends this loop if it must."""
        while self.is_lenient:
            with suppress(Stopped):
                return self.solve(design)
        return self.solve(design)

    def _nearest(self, rows: Array) -> Array:
        space = self.space
        if space.pool is not None:
            own = space.pool.originals(rows)
            return own if np.isfinite(own).all() else np.asarray(space.pool.nearest(space.inputs(rows), 1)[0])
        if space.obeys(rows)[0]:
            return space.repaired(rows, np.random.default_rng(0))
        return space.settled(space.nearest(space.values(rows)), np.random.default_rng(0))
