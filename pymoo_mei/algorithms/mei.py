"""The three algorithms."""

from typing import Any

from numpy.typing import ArrayLike

from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.base import TargetedAlgorithm
from pymoo_mei.definition import limits
from pymoo_mei.targeting.adaptive import ADAPTIVE, HYPERVOLUME
from pymoo_mei.targeting.paper import PAPER
from pymoo_mei.targeting.strategies import Strategy

STRATEGIES = {"adaptive": ADAPTIVE, "paper": PAPER}


class MEI(TargetedAlgorithm):
    """Go for a target, one design at a time: R-mEI, or C-mEI without one (Gaudrie et al., 2020).

    Parameters
    ----------
    ref_point : (m,) or (r, m) array, optional
        The target R: a value to get below for each objective, or ``inf`` for no goal. Without it,
        the aim is the centre of the front. Several rows are targets that share the models and the budget.
    n_initial : int, optional
        Size of the initial design. By default it is four designs, or the first batch. With the paper's
        strategy or a `Sampling` it is 2 n_var + 4, but at most half of the budget.
    sampling : Sampling, array, DataFrame or Population, optional
        Source of the initial design. Results that it holds are a warm start, and free.
    strategy : {"adaptive", "paper"}
        Reach, converge and widen; or the paper's Algorithm 1, which depends on the objectives' units.
    repair : Repair, optional
        Applied to every candidate before the models see it.
    log_scale : list, optional
        Names or indices of positive variables that are sampled and modelled by their logarithm.
    rules : LinearConstraint, NonlinearConstraint or a list of them, optional
        SciPy's, on the variables in their order. Every proposed design obeys them.
    candidates : array, list of dicts or DataFrame, optional
        The only designs that may be proposed.
    known : dict, optional
        By output, such as "F0" or "G1": a cheap function of one design that gives it. It is used exactly.
    output_bounds : dict, optional
        By output: the (low, high) that it can physically be, with None for an open end.
    tolerances : dict, optional
        By variable: how far builds differ from the design. 0.1 is ±0.1, evenly, and "2%" is of the value. A
        frozen SciPy distribution is the deviation's own law.
    conditions : dict, optional
        By variable: a list of values, at all of which a design must work; or a frozen SciPy distribution,
        over which they scatter in service. The search chooses the condition of each evaluation.
    given : dict, optional
        By variable: today's value of one that is measured and not chosen. `ask` takes new values.
    pass_rate : float, optional
        The share of builds that must meet all goals and constraints at once. By default 0.95.
    related : Population or DataFrame, or a list of them that are each trusted apart, optional
        Results of a similar problem. They inform the models as far as they prove to agree, and nothing else.
    coarse, coarse_cost : Problem and float, optional
        A cheaper problem with the same variables and outputs, and the cost of one of its evaluations as a
        share of a full one. The run chooses which to pay for, and an ``n_eval`` budget covers both.
    surrogate : GaussianProcessRegressor or GaussianProcess, optional
        Copied and fitted for each output, in place of the default process.
    noise : "estimate", "reported" or (m,) array, optional
        Unknown noise; that which each result gives in ``out["F_std"]`` and ``out["G_std"]``; or each
        objective's standard deviation. By default results are exact.
    on_error : {"raise", "skip"}
        Whether an exception from the simulator ends the run or counts as a failed evaluation.
    timeout : float, optional
        Seconds for one evaluation, which then runs in a process of its own. Past them that process
        and its children are ended, and the evaluation has failed.
    retries : int
        How often a design is tried again after an exception or a time-out, at no cost in budget.
    journal : path, optional
        Each evaluation is appended to this file, and a run resumes from what it holds.
    **kwargs
        pymoo's own options, such as ``termination``, ``seed`` and ``callback``.
    """

    def __init__(
        self, ref_point: ArrayLike | None = None, *, strategy: str = "adaptive", **kwargs: Any
    ) -> None:
        super().__init__(ref_point, **kwargs)
        self.strategy = checks.one_of("strategy", strategy, STRATEGIES)
        checks.several_targets(self, self.targets)
        ours = ("related", "coarse", "tolerances", "conditions", "given", "pass_rate")
        used = [f"{name}=" for name in ours if getattr(self, name) is not None]
        used += ['noise="reported"'] if checks.is_reported(self.noise) else []
        if strategy == "paper" and used:
            raise ValueError(
                f"strategy='paper' is the paper's algorithm, which does not know {' or '.join(used)}. Leave "
                "out the strategy, or that."
            )

    def chosen_strategy(self) -> Strategy:
        return STRATEGIES[self.strategy]


class QMEI(MEI):
    """Go for a target, a batch of designs at a time.

    Parameters
    ----------
    batch_size : int
    criterion : {"qmei", "mqei"}
        mq-EI is the paper's counter-example: each of its designs serves one objective. To see it
        as the paper does, also pass ``strategy="paper"``.
    ref_point, **kwargs
        As for `MEI`.
    """

    def __init__(
        self,
        ref_point: ArrayLike | None = None,
        *,
        batch_size: int = 4,
        criterion: str = "qmei",
        **kwargs: Any,
    ) -> None:
        super().__init__(ref_point, **kwargs)
        self.batch_size = checks.count("batch_size", batch_size, limits.MAX_BATCH)
        self.criterion = checks.one_of("criterion", criterion, ("qmei", "mqei"))


class EHI(TargetedAlgorithm):
    """Expected hypervolume improvement up to `ref_point`; without one, over the whole front.

    Takes `batch_size`, and the options of `MEI` except `strategy`.
    """

    def __init__(self, ref_point: ArrayLike | None = None, *, batch_size: int = 1, **kwargs: Any) -> None:
        super().__init__(ref_point, **kwargs)
        self.batch_size = checks.count("batch_size", batch_size, limits.MAX_BATCH)

    def chosen_strategy(self) -> Strategy:
        return HYPERVOLUME
