"""The simulator's outputs besides F and G: kept clear of our own names, and written as JSON."""

import math
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei.campaign.evaluations import WARM
from pymoo_mei.campaign.fidelity import COST_MARK, coarse_flag
from pymoo_mei.notices import Notice

PHASES = ("initial", "reach", "converge", "widen", "given", WARM)
READ_ELSEWHERE = ("X", "F", "G", "H")
DERIVATIVES = ("dF", "dG", "dH", "ddF", "ddG", "ddH")
TAKEN = {"phase", "failed", "F_measured", *dir(Individual())} - {*DERIVATIVES}
PREFIX = "out_"


def separate(
    outputs: Mapping[str, Any], iteration: int, *, has_coarse: bool = False
) -> tuple[dict[str, Any], list[Notice]]:
    """The further `outputs` of a result, and a notice for each whose name clashes with one of ours.

    Some such outputs get PREFIX before their names. "coarse" is ours only in a run that `has_coarse` of
    evaluation, full and coarse.
    """
    others, clashes = {}, []
    for name, value in outputs.items():
        is_kind = has_coarse and name == "coarse"
        if name in (*READ_ELSEWHERE, COST_MARK) or _is_ours(name, value, iteration):
            continue
        if is_kind and coarse_flag(value) is not None:
            continue
        if name in TAKEN or is_kind:
            clashes.append(Notice.of("name taken", name=name, kept=PREFIX + name))
            name = PREFIX + name
        elif name == "error" and not isinstance(value, str | None):
            clashes.append(Notice.of("error shared"))
        elif name in ("n_gen", "n_iter") and type(value) is not int:
            clashes.append(Notice.of("count replaced", name=name))
        others[str(name)] = value
    return others, clashes


def unstorable(others: Mapping[str, Any]) -> list[Notice]:
    """A notice for each output that a journal must leave out."""
    found = []
    for name, value in others.items():
        try:
            encode(value)
        except (TypeError, RecursionError) as error:
            found.append(Notice.of("unstorable", name=name, why=str(error)))
    return found


def encode(value: Any) -> Any:
    """`value` as JSON. Whatever JSON lacks is an object with one key, which names its type."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = float(value) if value.dtype.kind == "f" else value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, PurePath):
        return {"path": str(value)}
    if isinstance(value, complex):
        return {"complex": encode([value.real, value.imag])}
    if type(value) is np.ndarray and value.dtype.kind in "biufcUO":
        return {"array": [value.dtype.str, list(value.shape), encode(value.ravel().tolist())]}
    raise TypeError(f"a {type(value).__name__} is not plain data")


def decode(stored: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    content = decode(content)
    if kind == "array":
        dtype, shape, items = content
        return np.fromiter(items, dtype, len(items)).reshape(shape)
    if kind == "complex":
        return complex(*content)
    return {"float": float, "tuple": tuple, "dict": dict, "path": Path}[kind](content)


def _is_ours(name: str, value: Any, iteration: int) -> bool:
    """Whether an attribute is one of our own marks, which a told Individual or a warm start carries."""
    if name in ("n_gen", "n_iter"):
        return type(value) is int and value == iteration
    if name == "phase":
        return type(value) is str and value in PHASES
    return (name == "failed" and type(value) is bool) or (name == "F_measured" and np.ndim(value) == 1)
