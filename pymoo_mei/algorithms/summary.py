"""A result in plain English."""

from collections.abc import Mapping
from typing import Any

import numpy as np

VERDICTS = {
    "reached": "After {}, the target is reached.",
    "out of reach": "After {}, the target looks out of reach.",
    "undecided": "After {}, the target is not reached, and it may still be within reach.",
    None: "After {} without a target, there is no verdict.",
}


def headline(verdict: str | None, n: int) -> str:
    return VERDICTS[verdict].format("1 evaluation" if n == 1 else f"{n} evaluations")


def summary(res: Any, warnings: list[str]) -> str:
    lines = [headline(res.verdict, len(res.pop))]
    if res.success:
        what = {"reached": "Best design", None: "Best compromise"}.get(res.verdict, "Nearest compromise")
        F = res.F[res.opt.tolist().index(res.best)]  # `best` itself follows later corrections
        lines.append(f"{what}: X = {_text(res.best.X)}, with F = {_text(F)}.")
        lines.append("The search has converged." if res.converged else "More evaluations may improve on it.")
    if res.success and res.verdict is not None and res.planner.review() is not None:
        lines += [_concession(j, each, res.ref_point[j]) for j, each in enumerate(res.concessions())]
    if n_failed := int(res.planner.observations().spoilt.sum()):
        lines.append(f"Evaluations that failed, lack an output or hold a penalty: {n_failed}.")
    return "\n".join([*lines, *filter(None, [res.message]), *(f"Warning: {text}" for text in warnings)])


def _concession(j: int, concession: Any, goal: float) -> str:
    if concession.X is None:
        return f"Giving way on F[{j}] alone is not expected to meet the other goals."
    wanted = f" (goal: {goal:.4g})" if np.isfinite(goal) else ""
    return f"With the other goals met, F[{j}] is expected to get down to {concession.value:.4g}{wanted}."


def _text(values: Any) -> str:
    if isinstance(values, Mapping):
        return "{" + ", ".join(f"{name}: {_text(value)}" for name, value in values.items()) + "}"
    if isinstance(values, np.ndarray):
        return "[" + ", ".join(map(_text, values.tolist())) + "]"
    return f"{values:.5g}" if isinstance(values, float) else str(values)
