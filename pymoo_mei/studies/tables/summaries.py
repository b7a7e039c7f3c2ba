"""Rows that only sum up others, such as a last one of means."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.studies.tables.notation import Unreadable
from pymoo_mei.studies.tables.table import SUMS, Table

FIGURES: dict[str, list[Callable[[Array], Any]]] = {
    "sum": [np.sum],
    "mean": [np.mean],
    "median": [np.median],
    "deviation": [np.std, lambda values: np.std(values, ddof=1)],
    "min": [np.min],
    "max": [np.max],
}
ALSO_NAMES = ("min", "minimum", "max", "maximum", "media")  # labels that may name a person or a setting
MAX_LABELLED = 300  # rows that are checked


def summing_up(
    table: Table, values: dict[str, list[Any]], variables: Collection[str]
) -> tuple[set[int], list[int]]:
    """The indices of the rows that sum up others, and of those that are only labelled as if they did.

    A label is not enough, since an operator may be called Max. The row must also have no whole design, or its
    numbers must be that figure: of the other rows, of those just above it, or of its design's replicates.
    """
    labels = {i: word for i, lead in enumerate(table.leads) if (word := lead.lower().rstrip(":")) in SUMS}
    if not labels:
        return set(), []
    numbers = np.array(
        [[x if isinstance(x, float) else math.nan for x in column] for column in values.values()]
    ).T
    numbers[np.isinf(numbers)] = math.nan
    designs = list(zip(*(values[name] for name in variables), strict=True))
    counts, places = Counter(labels.values()), np.arange(len(numbers))
    bare = ~np.isin(places, list(labels))
    usual = ~np.isin(
        places, [i for i, word in labels.items() if counts[word] == 1 and word not in ALSO_NAMES]
    )
    found = set()
    for i, word in list(labels.items())[:MAX_LABELLED]:
        is_name, same = word in ALSO_NAMES, np.array([design == designs[i] for design in designs])
        if not all(isinstance(x, int | float | str) for x in designs[i]):
            if not is_name or any(isinstance(x, Unreadable) for x in designs[i]):
                found.add(i)
                continue
        elif is_name and (numbers == numbers[i]).all(axis=1).sum() > 1:  # as a replicate it does no harm
            continue
        top = max((k for k in labels if k < i - 1 and bare[k + 1]), default=-1)
        groups = [bare & same, bare & (places > top) & (places < i)]
        if counts[word] == 1:
            groups += [bare, usual]
        if any(_is_figure(numbers[i], numbers[rows & (places != i)], word) for rows in groups):
            found.add(i)
    return found, [
        i for i, word in labels.items() if i not in found and counts[word] == 1 and word not in ALSO_NAMES
    ]


def _is_figure(row: Array, others: Array, word: str) -> bool:
    """Whether `row` holds the figure of the `others` that `word` names, to the digits that it shows.

    Its design may be repeated as it is, and a total's cell may be stale.
    """
    pairs = [
        (x, column[~np.isnan(column)]) for x, column in zip(row, others.T, strict=True) if not math.isnan(x)
    ]
    if not pairs or any(len(column) < 2 for _, column in pairs):
        return False

    def shows(x: float, exact: float) -> bool:
        decimals = len(f"{x:.12g}".partition(".")[2])
        return bool(abs(x - exact) <= 0.51 * 10.0**-decimals + 1e-9 * abs(exact))

    varied = [(x, column) for x, column in pairs if (column != x).any()] or pairs
    needed = (len(varied) + 1) // 2 if SUMS[word] == "sum" else len(varied)
    return any(
        sum(shows(x, function(column)) for x, column in varied) >= needed for function in FIGURES[SUMS[word]]
    )
