"""Setting a run up: check everything, open its campaign, and plan the budget."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.meta import Meta
from pymoo.core.sampling import Sampling
from pymoo.core.termination import TerminateIfAny, Termination
from pymoo.termination.default import DefaultTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed
from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.start import start_options
from pymoo_mei.algorithms.termination import Convergence, checked_termination, evaluations_left
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.knowledge import Knowledge, Settings
from pymoo_mei.campaign.start import StartSize
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.outputs import Derived, EachDesign, Outputs
from pymoo_mei.definition.problem import NamedProblem, space_of
from pymoo_mei.definition.scatter_options import ScatterOptions, scatter_of, with_given
from pymoo_mei.definition.task import Task
from pymoo_mei.definition.variables import Variables
from pymoo_mei.space.exclusions import set_aside
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.space.space import DesignSpace

N_TRIED = 50  # designs, for one of which a function in `known` must give a number
PYMOO_CAP = 100_000  # evaluations in pymoo's default terminations, unless the user sets another


def prepare(algorithm: Any, problem: Any, termination: Any, seed: Any) -> tuple[Campaign, Termination]:
    """The run's campaign and termination. The journal is written to only once all checks have passed."""
    default = problem.noise if isinstance(problem, NamedProblem) else None
    noise = default if algorithm.noise is None else algorithm.noise
    levels = checks.noise(noise)
    checks.problem(problem, algorithm.ref_point, levels)
    variables, space, notices = space_of(problem, algorithm.space_options)
    goals = _goals(algorithm, problem).aiming_at(next(iter(algorithm.targets), None))
    goals = replace(goals, outputs=_outputs(algorithm, goals, variables, space))
    if algorithm.coarse is not None:
        checks.coarse_problem(algorithm.coarse, problem)
    start = start_options(algorithm, problem, variables)
    settings = replace(
        _settings(algorithm, goals, levels),
        reads_errors=checks.is_reported(noise) or bool(goals.outputs.errors),
        scatter=_scatter(algorithm, problem, variables, space),
    )
    if getattr(algorithm, "strategy", "") == "paper" and (settings.scatter or settings.reads_errors):
        raise ValueError(
            "strategy='paper' is the paper's algorithm, which knows none of this study's tolerances, "
            "conditions, given variables and errors. Leave out the strategy, or those."
        )
    campaign = Campaign(
        Task(str(problem.name() if callable(problem.name) else problem.name), variables, space, goals),
        settings,
        start,
        journal=None if algorithm.journal is None else Path(algorithm.journal).expanduser(),
        seed=seed,
    )
    try:
        campaign.queue_notices([*set_aside(space, campaign.ledger.rows()), *notices])
        termination = None if termination is None else checked_termination(termination)
        size = campaign.start_size(start, evaluations_left(termination, 0))
        termination = _termination(algorithm, campaign, size, termination)
        campaign.begin(start, size)
    except BaseException:
        campaign.close()
        raise
    return campaign, termination


def with_todays_values(known: Knowledge, given: Any) -> Scatter:
    """The run's scatter with the new values `given`, which must be of variables that were given at set-up."""
    variables, before = known.ledger.variables, known.settings.scatter
    scatter = with_given(before, variables, known.space, given)
    if new := [variables.labels[i] for i in scatter.given if i not in before.given]:
        raise ValueError(
            f"given holds {listed(new)}, which the search chooses. Name it in the algorithm's given= too."
        )
    return scatter


def _scatter(algorithm: Any, problem: Any, variables: Variables, space: DesignSpace) -> Scatter:
    options = ScatterOptions(algorithm.tolerances, algorithm.conditions, algorithm.given, algorithm.pass_rate)
    return scatter_of(
        variables, space, options.over(problem.scatter) if isinstance(problem, NamedProblem) else options
    )


def _goals(algorithm: Any, problem: Any) -> Goals:
    """A `NamedProblem`'s own goals, or else plain ones for F, G and H.

    pymoo's wrappers change F and G, so a wrapped study's goals no longer describe them.
    """
    if isinstance(problem, NamedProblem) and not isinstance(problem, Meta):
        return (
            problem.goals
            if algorithm.chosen_strategy().models_bands
            else problem.goals.with_bands_as_distances()
        )
    return Goals.of_problem(int(problem.n_obj), int(problem.n_ieq_constr), int(problem.n_eq_constr))


def _outputs(algorithm: Any, goals: Goals, variables: Variables, space: DesignSpace) -> Outputs:
    """What is known of the outputs: by the problem itself, and by `known=` and `output_bounds=`."""
    for option in ("known", "output_bounds"):
        checks.output_names(option, getattr(algorithm, option), goals.names)
    own, derived = goals.outputs, {}
    for name, function in algorithm.known.items():
        derived[name] = Derived(each := EachDesign(function, variables), claim=True)
        rows = space.sample(N_TRIED, np.random.default_rng(0))
        if np.isnan(derived[name].at(rows[space.contains(rows)])).all() and space.contains(rows).any():
            cause = f": {''.join(each.errors)}" if each.errors else ""
            raise ValueError(
                f"known[{name!r}] gave no number for any design that was tried{cause}. "
                "It gets one design, as `_evaluate` of an ElementwiseProblem does."
            )
    return replace(own, bounds={**own.bounds, **algorithm.output_bounds}, derived={**own.derived, **derived})


def _settings(algorithm: Any, goals: Goals, levels: Array) -> Settings:
    # "estimate" covers the constraints too. Known levels are the objectives' alone.
    noise = np.full(len(goals.each), np.nan if np.isnan(levels).any() else 0.0)
    noise[: goals.n_obj] = levels
    return Settings(
        strategy=algorithm.chosen_strategy(),
        noise=noise,
        surrogate=algorithm.surrogate,
        product_first=getattr(algorithm, "criterion", "qmei") == "qmei",
        pools_replicates=goals.named and not levels.any(),
        coarse_cost=algorithm.coarse_cost,
        further_targets=tuple(algorithm.targets[1:]),
    )


def starts_small(algorithm: Any) -> bool:
    """Whether the algorithm's options leave the start to a strategy that keeps it small."""
    is_sized = algorithm.n_initial is not None or isinstance(algorithm.sampling, Sampling)
    return bool(algorithm.chosen_strategy().starts_small and not is_sized)


def _termination(algorithm: Any, campaign: Campaign, size: StartSize, termination: Any) -> Termination:
    """The user's `termination` if it keeps within the limit on evaluations, or without one our own."""
    ledger, q, first = campaign.ledger, algorithm.batch_size, size.n_new
    checks.budget(max(len(ledger.results), ledger.n_warm + first))
    if termination is None:
        tests = [Convergence()] if campaign.planner.settings.strategy.stops else []
        return TerminateIfAny(MaximumFunctionCallTermination(size.default_budget), *tests)
    if isinstance(termination, DefaultTermination):  # its built-in caps are not the user's plan
        planned = evaluations_left(termination, 0)
        planned = 0 if planned == PYMOO_CAP else planned
    else:
        planned = evaluations_left(termination, 0, by_generation=lambda n: first + (n - bool(first)) * q)
    checks.budget(ledger.n_warm + planned)
    return termination
