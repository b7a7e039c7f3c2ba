"""Setting a run up: check everything, open its campaign, and plan the budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.meta import Meta
from pymoo.core.sampling import Sampling
from pymoo.core.termination import TerminateIfAny, Termination
from pymoo.termination.default import DefaultTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.termination import Convergence, checked_termination, evaluations_left
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.knowledge import Settings
from pymoo_mei.campaign.start import Start, fixed_size, small_size
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.outputs import Derived, EachDesign, Outputs
from pymoo_mei.definition.problem import NamedProblem, space_of
from pymoo_mei.definition.variables import Variables
from pymoo_mei.notices import Notice
from pymoo_mei.space.space import DesignSpace

# With no termination, the budget beyond a fixed initial design: whichever of these is more.
DEFAULT_EVALUATIONS, DEFAULT_BATCHES = 40, 5
N_TRIED = 50  # designs, for one of which a function in `known` must give a number
PYMOO_CAP = 100_000  # evaluations in pymoo's default terminations, unless the user sets another


@dataclass(frozen=True)
class StudyOptions:
    """What a study asks of an algorithm, beyond its public options.

    Attributes
    ----------
    notify, follows_edits
        As for `Campaign`.
    tops_up : bool
        Designs in `sampling` only begin the initial design.
    scattered : tuple of str
        Outputs whose replicates differ, so that their noise is to be estimated.
    has_no_memory : bool
        As for `Settings`.
    """

    notify: Callable[[Notice], Any] | None = None
    follows_edits: bool = False
    tops_up: bool = False
    scattered: tuple[str, ...] = ()
    has_no_memory: bool = False


def prepare(algorithm: Any, problem: Any, termination: Any, seed: Any) -> tuple[Campaign, Termination]:
    """Nothing is evaluated, and the journal is written to only once all checks have passed."""
    default = problem.noise if isinstance(problem, NamedProblem) else None
    levels = checks.noise(default if algorithm.noise is None else algorithm.noise)
    checks.problem(problem, algorithm.ref_point, levels)
    variables, space, notices = space_of(problem, algorithm.space_options)
    goals = _goals(algorithm, problem).aiming_at(algorithm.ref_point)
    goals = replace(goals, outputs=_outputs(algorithm, goals, variables, space))
    if algorithm.coarse is not None:
        checks.coarse_problem(algorithm.coarse, problem)
    start = Start.of(algorithm.sampling, algorithm.related, problem, variables)
    if len(start.related) > checks.MAX_EVALUATIONS:
        raise ValueError(
            f"related holds {len(start.related)} results, above the limit of {checks.MAX_EVALUATIONS}. "
            "Pass a few hundred of them, with those nearest to the goal."
        )
    settings = _settings(algorithm, goals, levels)
    journal = None if algorithm.journal is None else Path(algorithm.journal).expanduser()
    campaign = Campaign(
        problem,
        variables,
        space,
        goals,
        settings,
        start,
        journal,
        seed,
        algorithm.for_study.notify,
        algorithm.for_study.follows_edits,
    )
    campaign.note(notices)
    try:
        size, termination = _plan(algorithm, campaign, start, termination)
        campaign.begin(problem, start, size, max(algorithm.batch_size, algorithm.n_workers))
    except BaseException:
        campaign.close()
        raise
    return campaign, termination


def _goals(algorithm: Any, problem: Any) -> Goals:
    """pymoo's wrappers change F and G, so a study's goals no longer describe them."""
    if isinstance(problem, NamedProblem) and not isinstance(problem, Meta):
        return problem.goals if algorithm.chosen_strategy().models_bands else problem.goals.prefolded()
    return Goals.of_problem(int(problem.n_obj), int(problem.n_ieq_constr), int(problem.n_eq_constr))


def _outputs(algorithm: Any, goals: Goals, variables: Variables, space: DesignSpace) -> Outputs:
    """The problem's own, with the algorithm's `known` and `output_bounds`."""
    for option in ("known", "output_bounds"):
        checks.output_names(option, getattr(algorithm, option), goals.names)
    own, derived = goals.outputs, {}
    for name, function in algorithm.known.items():
        derived[name] = Derived(each := EachDesign(function, variables), claim=True)
        rows = space.sample(N_TRIED, np.random.default_rng(0))
        if np.isnan(derived[name].at(rows[space.contains(rows)])).all() and space.contains(rows).any():
            raise ValueError(
                f"known[{name!r}] gave no number for any design that was tried{': ' * bool(each.errors)}"
                f"{''.join(each.errors)}. It gets one design, as `_evaluate` of an ElementwiseProblem does."
            )
    return replace(own, bounds={**own.bounds, **algorithm.output_bounds}, derived={**own.derived, **derived})


def _settings(algorithm: Any, goals: Goals, levels: Array) -> Settings:
    # "estimate" covers the constraints too. Known levels are the objectives' alone.
    noise = np.full(len(goals.each), np.nan if np.isnan(levels).any() else 0.0)
    noise[: goals.n_obj] = levels
    noise[[goal.name in algorithm.for_study.scattered for goal in goals.each]] = np.nan
    return Settings(
        strategy=algorithm.chosen_strategy(),
        noise=noise,
        surrogate=algorithm.surrogate,
        product_first=getattr(algorithm, "criterion", "qmei") == "qmei",
        pools_replicates=goals.named and not levels.any(),
        has_no_memory=algorithm.for_study.has_no_memory,
        coarse_cost=algorithm.coarse_cost,
    )


def starts_small(algorithm: Any) -> bool:
    """Whether the algorithm's options leave the start to a strategy that keeps it small."""
    is_sized = algorithm.n_initial is not None or isinstance(algorithm.sampling, Sampling)
    return bool(algorithm.chosen_strategy().starts_small and not is_sized)


def _plan(algorithm: Any, campaign: Campaign, start: Start, given: Any) -> tuple[int | None, Termination]:
    """The size of the initial design, or None for a small start; and the termination."""
    ledger, space = campaign.ledger, campaign.planner.space
    q, n_given = algorithm.batch_size, len(np.unique(start.rows(ledger.variables), axis=0))
    termination = None if given is None else checked_termination(given)
    is_whole = n_given and not ledger.n_warm and not algorithm.for_study.tops_up
    fixed = fixed_size(space, evaluations_left(termination, 0), ledger.n_warm)
    fixed = algorithm.n_initial or (n_given if is_whole else fixed)
    size = None if starts_small(algorithm) and not is_whole and ledger.small_start != 0 else fixed
    first = max((size or small_size(q, ledger.n_warm)) - ledger.n_warm, n_given)
    checks.budget(max(len(ledger.results), ledger.n_warm + first))
    if termination is None:
        # What a small start saves is the search's to spend.
        further = max(DEFAULT_EVALUATIONS, DEFAULT_BATCHES * q)
        budget = MaximumFunctionCallTermination(max(first, fixed - ledger.n_warm) + further)
        tests = [Convergence()] if campaign.planner.settings.strategy.stops else []
        return size, TerminateIfAny(budget, *tests)

    if isinstance(termination, DefaultTermination):  # its built-in caps are not the user's plan
        planned = evaluations_left(termination, 0)
        planned = 0 if planned == PYMOO_CAP else planned
    else:
        planned = evaluations_left(termination, 0, by_generation=lambda n: first + (n - bool(first)) * q)
    checks.budget(ledger.n_warm + planned)
    return size, termination
