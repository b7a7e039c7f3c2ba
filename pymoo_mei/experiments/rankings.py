"""Whether our runs rank two algorithms as the paper does."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pymoo_mei import metrics
from pymoo_mei._arrays import Array
from pymoo_mei.experiments.table import TextTable

N_RESAMPLES, LEVEL = 10_000, 0.95
MIN_RUNS = 5  # resamples of fewer say nothing
NOTE = (
    f"The lead is that of the paper's winner, with a {LEVEL:.0%} percentile interval from resampling the "
    "seeds. Times are expected runtimes."
)


@dataclass(frozen=True)
class Entrant:
    """An algorithm's published mean, and our values by seed. A time is infinite where R was missed."""

    name: str
    published: float
    values: Array


@dataclass(frozen=True)
class Ranking:
    """The `lead` in our runs of the paper's winner over its loser, with an interval from `low` to `high`."""

    metric: str
    winner: str
    loser: str
    lead: float
    low: float
    high: float

    @classmethod
    def of(cls, metric: str, a: Entrant, b: Entrant, *, is_time: bool) -> "Ranking":
        """The ranking of `a` and `b` by one metric, with a bootstrap interval.

        Seeds are resampled whole, since runs with one seed share their initial design.
        """
        sign, n = -1 if is_time else 1, len(a.values)
        winner, loser = sorted((a, b), key=lambda entrant: -sign * entrant.published)

        def lead(seeds: Array) -> float:
            mean = metrics.expected_runtime if is_time else np.mean
            first, second = (float(mean(entrant.values[seeds])) for entrant in (winner, loser))
            return 0.0 if first == second else sign * (first - second)

        low, high = -np.inf, np.inf
        if n >= MIN_RUNS:
            leads = [lead(seeds) for seeds in np.random.default_rng(0).integers(n, size=(N_RESAMPLES, n))]
            low, high = np.quantile(leads, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="nearest")
        return cls(metric, winner.name, loser.name, lead(np.arange(n)), low, high)

    @property
    def verdict(self) -> str:
        """Whether the interval bears out the paper's ranking, in words."""
        return "holds" if self.low > 0 else "does not hold" if self.high < 0 else "undecided"


def ranking_table(title: str, rankings: Iterable[Ranking]) -> TextTable:
    rows = [
        [f"{r.winner} over {r.loser}", r.metric, f"{r.lead:.3g}", f"{r.low:.3g} to {r.high:.3g}", r.verdict]
        for r in rankings
    ]
    return TextTable(["the paper ranks", "by", "lead", "interval", "verdict"], rows, title, [NOTE])
