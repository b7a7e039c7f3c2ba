import numpy as np
import pytest

from pymoo_mei.experiments.rankings import Entrant, Ranking

RNG = np.random.default_rng(0)
SHARED, OWN = RNG.normal(0, 10, 400), RNG.normal(0, 1, 400)


def test_the_interval_is_that_of_a_paired_mean():
    found = Ranking.of("m", Entrant("b", 1, SHARED), Entrant("a", 2, SHARED + OWN + 1), is_time=False)
    mean, margin = 1 + OWN.mean(), 1.96 * OWN.std() / 20
    assert (found.winner, found.verdict) == ("a", "holds")
    assert (found.lead, found.low, found.high) == pytest.approx(
        (mean, mean - margin, mean + margin), abs=0.01
    )


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ([1, 2, 3, 2, 1, 2], [5, 6, np.inf, 7, 5, 6], "holds"),
        ([1, 2, 3, 2, 1, 2], [np.inf] * 6, "holds"),
        ([5, 6, np.inf, 7, 5, 6], [1, 2, 3, 2, 1, 2], "does not hold"),
        ([1, 9, 1, 9, 1, 9], [9, 1, 9, 1, 9, 1], "undecided"),
        ([np.inf] * 6, [np.inf] * 6, "undecided"),
        ([1, 1], [9, 9], "undecided"),
    ],
)
def test_verdicts_on_times(first, second, verdict):
    a, b = Entrant("a", 4, np.array(first, dtype=float)), Entrant("b", 9, np.array(second, dtype=float))
    assert Ranking.of("time", a, b, is_time=True).verdict == verdict
