"""Evaluated designs that serve as well as the best, and are unlike it."""

import numpy as np

from pymoo_mei.definition.limits import checked_count
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.predicted_front import spread_out
from pymoo_mei.findings.robustness import shown_to_pass

NEAREST = 2  # while no design meets the goals, so many for each that is wanted come into question


def alternatives(found: Assessment, count: int) -> list[int]:
    """The indices of up to `count` evaluations that differ most in their variables. The best is the first.

    They meet the goals. If none does, they are among those that come nearest; without a target, on the front.
    """
    count, data, space = checked_count("n", count), found.data, found.planner.space
    if found.best is None:
        return []
    feasible = data.feasible(found.costs)
    if found.holds and found.verdict:
        places = shown_to_pass(found.planner, feasible) if found.scatter else np.flatnonzero(found.meets)
    elif found.success and not found.verdict:
        places = found.optimum
    else:
        violation = data.violation(found.costs)
        places = np.flatnonzero(feasible if found.success else np.isfinite(violation))
        ranks = found.line.entry(found.ranked_F[places]) if found.success else violation[places]
        places = places[ranks.argsort(kind="stable")]
        places = places[np.sort(np.unique(data.designs[places], return_index=True)[1])][: NEAREST * count]
    places = np.append(found.best, places[data.designs[places] != data.designs[found.best]])
    X = space.inputs(data.rows[places])[:, ~np.isin(space.owners, found.scatter.surroundings)]
    return [int(places[i]) for i in spread_out(X, count, [0])]
