"""Goals that are met so narrowly that noise may be the reason, and the repeats that would tell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pymoo_mei._arrays import Array
from pymoo_mei.definition.goals import Goal

ONE_DEVIATION = 0.6827  # the share of a normal distribution within it
SURE = 2.0  # standard errors by which a goal must be met for that to be beyond doubt
MANY = 20  # repeats that nobody would make


class Margin(NamedTuple):
    """By how much a goal is met, and the deviation of one result. `n_more` results would settle it."""

    goal: Goal
    size: float
    noise: float
    n_more: int


def narrow(goals: Sequence[Goal], margins: Array, noise: Array, counts: Array) -> list[Margin]:
    """The goals that are met by less than SURE standard errors.

    `margins` (k,) are those of means of `counts` (k,) results, each of which has the deviation `noise` (k,).
    """
    return [
        Margin(
            goal, size, deviation, math.ceil((SURE * deviation / max(size, deviation / MANY)) ** 2) - count
        )
        for goal, size, deviation, count in zip(
            goals, margins.tolist(), noise.tolist(), counts.tolist(), strict=True
        )
        if 0 <= size < SURE * deviation / math.sqrt(count)
    ]
