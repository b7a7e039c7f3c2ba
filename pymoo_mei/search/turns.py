"""Sharing a batch between several targets, each with a search of its own on the same models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymoo_mei.search.batch import Batch, Search
from pymoo_mei.search.screening import Screen
from pymoo_mei.targeting.strategies import REACH, Progress


def batch_in_turns(searches: Sequence[Search], size: int, progress: Progress, screen: Screen | None) -> Batch:
    """Up to `size` designs. The targets take turns, but those that are still being approached come first."""
    if len(searches) == 1:
        return searches[0].batch(size, progress, screen)
    space, count = searches[0].space, len(searches)
    found, searches = (
        Batch(np.empty((0, len(space.low))), [], [], progress),
        [_shared(each, count) for each in searches],
    )
    while len(found.rows) < size:
        held, spent = space.inputs(found.rows), found.progress.spent
        now = [
            replace(each, pending=np.vstack([each.pending, held]), taken=np.vstack([each.taken, held]))
            for each in searches
        ]
        # The shift keeps the rules' own rhythm of three from always favouring one target.
        first = (spent + spent // (3 * count)) % count
        now = now[first:] + now[:first]
        search = next((each for each in now if each.next_aim(found.progress).purpose == REACH), now[0])
        one = search.batch(1, found.progress, screen)
        if not len(one.rows):
            break
        screen = screen and screen.after(one.coarse[0])
        found = Batch(
            np.vstack([found.rows, one.rows]), found.aims + one.aims, found.coarse + one.coarse, one.progress
        )
    return found


def _shared(search: Search, count: int) -> Search:
    """The `search`, with a stall counted in its own share of the designs of `count` targets."""
    course = search.survey.course
    course = replace(course, stalled=course.stalled // count, saturated=course.saturated // count)
    return replace(search, survey=replace(search.survey, course=course))
