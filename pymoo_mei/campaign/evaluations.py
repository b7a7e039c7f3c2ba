"""A design that was asked for, what can come back for it, and one that has its result."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.fidelity import UNMARKED, Fidelity
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.outputs import Values
from pymoo_mei.definition.variables import DesignValues, Variables

COUNTS = {"F": "n_obj", "G": "n_ieq_constr", "H": "n_eq_constr"}
OURS = "pymoo-mei "  # begins the names of other outputs that only the journal shows
FORMULAS = OURS + "formulas"  # what formulas gave at the time, for a reader who has only the journal
ERRORS = OURS + "errors"  # by output, the errors that a table states with its values
WARM = "warm"  # the phase of results that exist before the run
# The violation of a failed evaluation. Finite, since pymoo's terminations subtract violations.
FAILED_CV = 1e100
NO_VALUE = "an output held NaN, infinity or None"  # the cause of a failure that has no message


class SetupError(ValueError):
    """A fault of the set-up, which would fail every design alike. The run stops, and no design is blamed."""


class OutputError(SetupError):
    """The outputs do not fit the problem's declaration."""


class Stopped(SetupError):
    """Something outside has ended the evaluation, so the design goes out again, at no cost in budget."""


class DesignError(RuntimeError):
    """Raised by a problem to say that a design has failed. It never stops a run.

    `others` are kept, and so are the `values` of any outputs that it did give.
    """

    def __init__(
        self, message: str, others: Mapping[str, Any] | None = None, values: Values | None = None
    ) -> None:
        super().__init__(message)
        self.others, self.values = others or {}, values or {}


@dataclass(frozen=True)
class Design:
    """A design of a run. One that was never asked for has iteration 0 and the phase "given".

    `asked` is the row that went out, if the result came back for another: a rounded one, say. It `is_free` if
    its result was there before the run, and costs none of the budget.
    """

    id: int
    row: Array
    iteration: int = 0
    phase: str = "given"
    asked: Array | None = None
    fidelity: Fidelity = UNMARKED
    is_free: bool = False

    @property
    def is_coarse(self) -> bool:
        return self.fidelity.is_coarse

    def at(self, row: Array) -> "Design":
        """This design moved to `row`, with the row that went out kept as `asked`."""
        return self if np.array_equal(row, self.row) else replace(self, row=row, asked=self.row)

    def individual(self, variables: Variables) -> Individual:
        """A new pymoo Individual that shows the design, with no result."""
        # An unknown option, or a fraction told for an integer, is shown as it is stored.
        exact = all(v.kind == "real" or x % 1 == 0 for v, x in zip(variables.each, self.row, strict=True))
        if exact:
            X = variables.designs(self.row[None])[0]
        elif variables.named:
            X = dict(zip((v.name for v in variables.each), variables.plain(self.row), strict=True))
        else:
            X = self.row.copy()
        return Individual(
            X=X, phase=self.phase, n_gen=self.iteration, n_iter=self.iteration, **self.fidelity.marks
        )


@dataclass(frozen=True)
class Failure:
    """The design's own failure: the simulator raised, crashed or ran out of time on it.

    It is `retried` if a cluster has tried it again by itself.
    """

    error: BaseException
    timed_out: bool = False
    retried: bool = False

    @property
    def is_expected(self) -> bool:
        """Whether it is a time-out or a `DesignError`, neither of which ever stops a run."""
        return self.timed_out or isinstance(self.error, DesignError)

    @property
    def others(self) -> Mapping[str, Any]:
        """The further outputs that a `DesignError` has brought."""
        return self.error.others if isinstance(self.error, DesignError) else {}

    @property
    def values(self) -> Values:
        """The outputs that the design gave all the same, by a `DesignError`."""
        return self.error.values if isinstance(self.error, DesignError) else {}

    def __str__(self) -> str:
        prefix = "" if isinstance(self.error, DesignError) else f"{type(self.error).__name__}: "
        return prefix + str(self.error)


@dataclass(frozen=True)
class Measured:
    """The `values` of a design's outputs by their own names, and `others` to keep with them."""

    values: Values
    others: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class GivenResult:
    """A result with named outputs that exists before the run, such as a row of a table."""

    X: DesignValues
    values: Values
    fidelity: Fidelity = UNMARKED
    others: Mapping[str, Any] = field(default_factory=dict)
    is_free: bool = True


# What comes back for a design: pymoo's F, G and so on, named outputs, its failure, or one of the machinery.
Outcome = Mapping[str, Any] | Measured | Failure | BaseException


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design with its result.

    `others` are the simulator's further outputs, and `attempts` counts the tries. The ledger fills in the
    last two fields from what was `measured`, by today's formulas and goals: `values` has the derived outputs
    too, and `outputs` is F, G and then H.
    """

    design: Design
    individual: Individual
    measured: Values
    error: str | None = None
    others: Mapping[str, Any] = field(default_factory=dict)
    attempts: int = 1
    X: Any = None  # as reported with the result
    values: Values = field(default_factory=dict)
    outputs: Array = field(default_factory=lambda: np.empty(0))

    @property
    def failed(self) -> bool:
        """Whether any of F, G and H is NaN or infinite."""
        return not np.isfinite(self.outputs).all()

    @property
    def is_own(self) -> bool:
        """Whether the run itself has made it, and so has it in its journal."""
        return self.design.phase != WARM

    @property
    def shown_others(self) -> dict[str, Any]:
        """The further outputs, without those that are only for the journal."""
        return {name: value for name, value in self.others.items() if not name.startswith(OURS)}

    @property
    def fingerprint(self) -> str:
        """A hash of the design, its F, G and H, and whether it is coarse."""
        values = np.concatenate([self.design.row, self.outputs, [1.0] if self.design.is_coarse else []])
        return hashlib.sha256(np.nan_to_num(values).astype("<f8").tobytes()).hexdigest()[:16]

    @property
    def key(self) -> int | str:
        """Its name in the journal: its design's id, or its fingerprint for a warm start, which has none."""
        return self.design.id if self.is_own else self.fingerprint

    def show(self, goals: Goals) -> None:
        """Write the result on its Individual, which is then evaluated, and infeasible if it failed."""
        individual, failed = self.individual, self.failed
        individual.data.pop("error", None)
        individual.set_by_dict(**self.shown_others)
        if goals.named and self.values:
            individual.data["outputs"] = dict(self.values)
        if self.X is not None:
            individual.X = self.X
        individual.set_by_dict(**goals.split(self.outputs), CV=np.array([FAILED_CV]) if failed else None)
        individual.evaluated.update("FGH")
        individual.data.update(phase=self.design.phase, failed=failed, **self.design.fidelity.marks)
        if self.error is not None:
            individual.data["error"] = self.error


def has_result(individual: Individual) -> bool:
    """Whether F has been set. pymoo leaves it an empty array until then, and None stands for a failure."""
    return individual.F is None or np.size(individual.F) > 0


def told_outputs(individual: Individual) -> dict[str, Any]:
    """What the user has set on `individual`, by name."""
    if not has_result(individual):
        raise ValueError(
            f"The design {individual.X} has no F. Set it, to NaN if the evaluation failed, or "
            "leave the design out: it then stays pending."
        )
    return {**individual.data, "X": individual.X, "F": individual.F, "G": individual.G, "H": individual.H}


def read_values(outcome: Mapping[str, Any], goals: Goals) -> dict[str, float]:
    """An `outcome`'s values by name, from its F, G and H and any named "outputs". A failure needs only F."""
    parts = [as_numbers("F", outcome.get("F"), goals.n_obj)]
    for name, size in (("G", goals.n_constr), ("H", goals.n_equal)):
        told = outcome.get(name)
        unset = told is not None and not np.size(told) and not np.isfinite(parts[0]).all()
        parts.append(as_numbers(name, None if unset else told, size) if size else np.empty(0))
    return goals.values(np.concatenate(parts), outcome.get("outputs"))


def as_numbers(name: str, values: Any, size: int) -> Array:
    """`values` as `size` floats. A lone missing value or infinity stands for all of them."""
    try:
        numbers = labelled.floats(values).ravel()
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) == 1 and not np.isfinite(numbers[0]):
        return np.full(size, numbers[0])
    if len(numbers) != size:
        raise OutputError(
            f"{name} must hold {size} numbers for each design, as {COUNTS[name]}={size} says, got {values!r}."
        )
    return numbers
