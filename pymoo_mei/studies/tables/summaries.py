"""Rows that only sum up others, such as a last one of means."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.studies.tables.notation import Unreadable
from pymoo_mei.studies.tables.table import Table

FIGURES: dict[str, list[Callable[[Array], Any]]] = {
    "total,totals,sum,summe,somme": [np.sum],
    "mean,average,avg,mittelwert,moyenne,media,promedio": [np.mean],
    "median": [np.median],
    "sd,std,stdev,std dev": [np.std, lambda values: np.std(values, ddof=1)],
    "min,minimum": [np.min],
    "max,maximum": [np.max],
}
STATISTICS = {word: functions for words, functions in FIGURES.items() for word in words.split(",")}
ALSO_NAMES = ("min", "minimum", "max", "maximum", "media")  # of people, or of settings
MAX_LABELLED = 300  # rows that are checked


def summing_up(table: Table, values: dict[str, list[Any]], variables: Collection[str]) -> dict[int, str]:
    """By index, the label of each such row. The word is not enough, since an operator may be called Max.

    The row's numbers must be that figure of the other rows, or of its design's replicates. Or else it has no
    whole design.
    """
    labels = {
        i: word for i, lead in enumerate(table.leads) if (word := lead.lower().rstrip(":")) in STATISTICS
    }
    if not labels:
        return {}
    numbers = np.array(
        [[x if isinstance(x, float) else math.nan for x in column] for column in values.values()]
    ).T
    numbers[np.isinf(numbers)] = math.nan
    designs = list(zip(*(values[name] for name in variables), strict=True))
    counts, everything = Counter(labels.values()), np.arange(len(numbers))
    # What a row may sum up: all but the labelled rows, or all but those that are surely no results.
    bare, *wider = (
        ~np.isin(everything, [i for i, word in labels.items() if is_apart(word)])
        for is_apart in (bool, lambda word: counts[word] == 1, lambda word: word not in ALSO_NAMES)
    )
    found = {}
    for i, word in list(labels.items())[:MAX_LABELLED]:
        same = np.array([design == designs[i] for design in designs])
        is_whole = all(isinstance(x, int | float | str) for x in designs[i])
        is_title = any(isinstance(x, Unreadable) for x in designs[i]) or word not in ALSO_NAMES
        groups = (numbers[rows & (everything != i)] for rows in (bare, *wider, bare & same))
        if (is_title and not is_whole) or any(_is_figure(numbers[i], others, word) for others in groups):
            found[i] = table.leads[i]
    return found


def _is_figure(row: Array, others: Array, word: str) -> bool:
    """To the digits that it shows. Its design may be repeated as it is."""
    pairs = [
        (x, column[~np.isnan(column)]) for x, column in zip(row, others.T, strict=True) if not math.isnan(x)
    ]
    if not pairs or any(len(column) < 2 for _, column in pairs):
        return False

    def shows(x: float, exact: float) -> bool:
        decimals = len(f"{x:.12g}".partition(".")[2])
        return bool(abs(x - exact) <= 0.51 * 10.0**-decimals + 1e-9 * abs(exact))

    return any(
        all(shows(x, function(column)) or (column == x).all() for x, column in pairs)
        for function in STATISTICS[word]
    )
