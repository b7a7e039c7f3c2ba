"""When to stop, and how much budget a termination leaves."""

import math
from typing import Any

from pymoo.core.termination import TerminateIfAll, TerminateIfAny, Termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.util.misc import termination_from_tuple

from pymoo_mei.findings.convergence import is_converged
from pymoo_mei.targeting.strategies import TOLERANCE


class LineUncertaintyTermination(Termination):
    """Stop once the line uncertainty is at most `tol`: the paper's convergence test.

    It runs from 0 to 0.25. A value u means that two fronts drawn from the models cross the line
    2u of its length apart, on average. Combine it with a budget through pymoo's `TerminateIfAny`.
    """

    def __init__(self, tol: float = TOLERANCE) -> None:
        super().__init__()
        if not tol > 0:
            raise ValueError(f"tol must be a positive number such as {TOLERANCE}, got {tol!r}.")
        self.tol = tol

    def _update(self, algorithm: Any) -> float:
        if not hasattr(type(algorithm), "line_uncertainty"):
            raise TypeError("LineUncertaintyTermination works with MEI, QMEI and EHI only.")
        uncertainty = algorithm.line_uncertainty
        return 0.0 if uncertainty is None else self.tol / max(uncertainty, self.tol)


class Convergence(Termination):
    """Stop once the run has converged, by the strategy's own test."""

    def _update(self, algorithm: Any) -> float:
        return float(all(map(is_converged, algorithm.campaign.planner.for_each_target())))


def evaluations_left(termination: Any, n_eval: float, *, by_generation: Any = None) -> float:
    """How many more evaluations `termination` allows, or infinity if it does not count them.

    `by_generation` turns a last generation into evaluations. With it, the result is a forecast;
    without it, a limit to which batches are cut.
    """
    if isinstance(termination, MaximumFunctionCallTermination):
        limit = termination.n_max_evals
        return math.inf if limit in (None, math.inf) else max(math.ceil(limit) - n_eval, 0)
    if isinstance(termination, MaximumGenerationTermination):
        last = termination.n_max_gen
        return math.inf if by_generation is None or last in (None, math.inf) else by_generation(last)
    left = [evaluations_left(part, n_eval, by_generation=by_generation) for part in parts(termination)]
    return (max if isinstance(termination, TerminateIfAll) else min)(left, default=math.inf)


def needs_results(termination: Any) -> bool:
    """Whether it may look at the population, which is empty while there are only coarse results."""
    limits = MaximumFunctionCallTermination | MaximumGenerationTermination | TimeBasedTermination
    if termination.force_termination or isinstance(termination, limits | Convergence):
        return False
    return any(map(needs_results, parts(termination))) or not parts(termination)


def parts(termination: Any) -> list[Any]:
    """The terminations that `termination` combines, if it is such a one."""
    if isinstance(termination, TerminationCollection):
        return list(termination.terminations)
    if isinstance(termination, TerminateIfAny | TerminateIfAll | DefaultTermination):
        return list(termination.criteria)
    return []


def checked_termination(given: Any) -> Termination:
    """The Termination that `given` is or names."""
    termination = termination_from_tuple(given) if isinstance(given, tuple | list | str) else given
    if not isinstance(termination, Termination):
        raise TypeError(
            f"termination must be a pymoo Termination or a tuple such as ('n_eval', 40), got {termination!r}."
        )
    for name in ("n_max_evals", "n_max_gen"):
        limit = getattr(termination, name, None)
        if limit is not None and not limit > 0:
            raise ValueError(f"The termination's limit must be at least 1, got {limit!r}.")
    for part in parts(termination):
        checked_termination(part)
    return termination
