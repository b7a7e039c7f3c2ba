"""One run of a comparison: a finished one, or one that has crashed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.events import Step


@dataclass(frozen=True)
class Run:
    """One seeded run of one algorithm.

    `pop` holds every evaluation in order, the first `n_initial` from the initial design. The first `n_warm`
    of those came with their results, and cost nothing. With a coarse model, `pop` has the full evaluations,
    and `coarse_costs` says what the coarse ones had cost before each of those, and in the end.
    """

    seed: int
    pop: Population
    n_initial: int
    seconds: float
    trace: list[Step] = field(default_factory=list)
    ref_point: Array | None = None
    n_warm: int = 0
    coarse_costs: tuple[float, ...] = ()

    @property
    def spent(self) -> float:
        """What its evaluations have cost, in full ones."""
        return len(self.pop) - self.n_warm + sum(self.coarse_costs[-1:])

    def cut(self, n_further: int) -> "Run":
        """The run as it stood `n_further` evaluations after its initial design."""
        end = self.n_initial + n_further
        return replace(self, pop=self.pop[:end], trace=[s for s in self.trace if s.n_eval < end])


class Crash(NamedTuple):
    """A run of an `algorithm` that raised: its `seed`, the `error` in one line, and its `traceback`."""

    algorithm: str
    seed: int
    error: str
    traceback: str
