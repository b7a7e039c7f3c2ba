"""Rows and tables as people have them: with labels and missing values. pandas is never imported here."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def is_missing(value: Any) -> bool:
    """Whether `value` is None, NaN, masked, or pandas' NA or NaT."""
    pandas = sys.modules.get("pandas")
    if value is None or value is np.ma.masked or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return True
    return isinstance(value, float | np.floating) and bool(np.isnan(value))


def floats(values: Any) -> Any:
    """`values` as an array of floats, with NaN for whatever is missing."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float)
    except TypeError:
        objects = np.array(values, dtype=object)
        return np.array([np.nan if is_missing(x) else float(x) for x in objects.flat]).reshape(objects.shape)


def is_frame(table: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(table, pandas.DataFrame)


def labels_of(thing: Any) -> list[Any] | None:
    """The labels of a row's entries or of a table's columns, if it has any."""
    if isinstance(thing, np.ndarray | np.void):
        return list(thing.dtype.names) if thing.dtype.names else None
    if isinstance(thing, tuple):
        return list(getattr(thing, "__match_args__", ())) or None
    return list(thing.keys()) if hasattr(thing, "keys") else None


def in_order(thing: Any, names: Sequence[Any], named: bool) -> list[Any]:
    """The entries of a row, or the columns of a labelled table, in the order of the variables' `names`.

    Position decides only where there is nothing to go by: no labels, or variables without names.
    """
    labels, is_dict = labels_of(thing), isinstance(thing, Mapping)
    if labels is None:
        return list(thing)
    if isinstance(thing, tuple):
        thing = dict(zip(labels, thing, strict=True))
    for keys in [names] if named else [names, [f"X{i}" for i in names]]:
        if all(labels.count(key) == 1 for key in keys):
            return [thing[key] for key in keys]
    bare = not (named or "F0" in labels) or labels == list(range(len(labels)))
    if bare and len(set(labels)) == len(labels) == len(names) and not is_dict:
        return [thing[label] for label in labels]
    wanted = list(names) if named else [f"X{i}" for i in names]
    raise LookupError(f"The labels {labels} must hold each of {wanted} once.")
