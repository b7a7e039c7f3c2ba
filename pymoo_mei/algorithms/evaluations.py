"""A design that was asked for, and one that has its result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.variables import Variables

COUNTS = {"F": "n_obj", "G": "n_ieq_constr", "H": "n_eq_constr"}
WARM = "warm"  # the phase of results handed in through `sampling`
# The violation of a failed evaluation. Finite, since pymoo's terminations subtract violations.
FAILED_CV = 1e100


class OutputError(ValueError):
    """The outputs do not fit the problem's declaration. Every design would fail alike."""


@dataclass(frozen=True)
class Design:
    """A design that was never asked for has iteration 0 and the phase "given".

    `asked` is the row that went out, if the result came back for another: a rounded one, say.
    """

    id: int
    row: Array
    iteration: int = 0
    phase: str = "given"
    asked: Array | None = None

    def at(self, row: Array) -> "Design":
        return self if np.array_equal(row, self.row) else replace(self, row=row, asked=self.row)

    def individual(self, variables: Variables) -> Individual:
        # An unknown option, or a fraction told for an integer, is shown as it is stored.
        exact = all(v.kind == "real" or x % 1 == 0 for v, x in zip(variables.each, self.row, strict=True))
        if exact:
            X = variables.designs(self.row[None])[0]
        elif variables.named:
            X = dict(zip((v.name for v in variables.each), variables.plain(self.row), strict=True))
        else:
            X = self.row.copy()
        return Individual(X=X, phase=self.phase, n_gen=self.iteration, n_iter=self.iteration)


@dataclass(frozen=True)
class Evaluation:
    """`outputs` is F and then G."""

    design: Design
    individual: Individual
    outputs: Array
    error: str | None

    @classmethod
    def of(
        cls, design: Design, individual: Individual, F: Array, G: Array, error: str | None = None
    ) -> "Evaluation":
        """Also marks `individual` as evaluated, and as infeasible if it failed."""
        outputs = np.concatenate([F, G])
        failed = not np.isfinite(outputs).all()
        individual.F, individual.G, individual.H = F, G, np.empty(0)
        individual.CV = np.array([FAILED_CV]) if failed else None
        individual.evaluated.update("FGH")
        individual.data.update(phase=design.phase, failed=failed)
        if error is not None:
            individual.data["error"] = error
        return cls(design, individual, outputs, error)

    @property
    def failed(self) -> bool:
        return bool(self.individual.data["failed"])


def has_result(individual: Individual) -> bool:
    """pymoo leaves F as an empty array until it is set. None is a result: a failure."""
    return individual.F is None or np.size(individual.F) > 0


def read_outputs(individual: Individual, n_obj: int, n_constr: int) -> tuple[Array, Array]:
    """An individual's F and G as numbers."""
    if not has_result(individual):
        raise ValueError(
            f"The design {individual.X} has no F. Set it, to NaN if the evaluation failed, or "
            "leave the design out: it then stays pending."
        )
    F = as_numbers("F", individual.F, n_obj)
    if not n_constr:
        return F, np.empty(0)
    unset = individual.G is not None and not np.size(individual.G) and not np.isfinite(F).all()
    return F, as_numbers("G", None if unset else individual.G, n_constr)


def as_numbers(name: str, values: Any, size: int) -> Array:
    """`size` floats. A lone None, NaN or infinity stands for all of them."""
    try:
        numbers = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) == 1 and not np.isfinite(numbers[0]):
        return np.full(size, numbers[0])
    if len(numbers) != size:
        raise OutputError(
            f"{name} must hold {size} numbers for each design, as {COUNTS[name]}={size} says, got {values!r}."
        )
    return numbers
