"""Which model evaluates a design, and at what cost."""

from dataclasses import dataclass
from typing import Any

from pymoo.core.individual import Individual

# The attribute with an Individual's cost in a run with a coarse model. It tells our "coarse" from a user's.
COST_MARK = "pymoo-mei cost"
FULL_WORD, COARSE_WORD = "full", "coarse"


@dataclass(frozen=True)
class Fidelity:
    """The `cost` of an evaluation, in full ones. Any cost under 1 is that of the coarse model.

    It `is_marked` in a run with a coarse model, whose journal and Individuals say of each design which it is.
    """

    cost: float = 1.0
    is_marked: bool = False

    @classmethod
    def of(cls, cost: float | None) -> "Fidelity":
        """The fidelity of a `cost` as journals, folders and tables store it. None is full and unmarked."""
        return cls() if cost is None else cls(float(cost), is_marked=True)

    @classmethod
    def in_run(cls, coarse_cost: float | None, *, is_coarse: bool) -> "Fidelity":
        """The coarse or the full fidelity of a run with this `coarse_cost`. If that is None, unmarked."""
        return cls.of(coarse_cost if is_coarse or coarse_cost is None else 1.0)

    @classmethod
    def told(cls, individual: Individual, coarse_cost: float | None) -> "Fidelity":
        """The fidelity of a result that the run has not asked for, by the marks on its Individual."""
        if coarse_cost is None:
            return cls.of(individual.data.get(COST_MARK))
        return cls.in_run(coarse_cost, is_coarse=bool(coarse_flag(individual.data.get("coarse"))))

    @property
    def is_coarse(self) -> bool:
        return self.cost < 1

    @property
    def word(self) -> str:
        """Its name in tables and messages: "coarse" or "full"."""
        return COARSE_WORD if self.is_coarse else FULL_WORD

    @property
    def marks(self) -> dict[str, Any]:
        """The attributes that show it on an Individual."""
        return {"coarse": self.is_coarse, COST_MARK: self.cost} if self.is_marked else {}


UNMARKED = Fidelity()


def coarse_flag(flag: Any) -> bool | None:
    """A user's "coarse" as a bool, or None if it is neither. A table may have made a number or text of it."""
    meanings = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
    return meanings.get(str(flag).lower())
