"""Setting a run up: check everything, take over the journal and the warm start, plan the budget."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.core.termination import TerminateIfAny, Termination
from pymoo.termination.default import DefaultTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.initial import InitialDesign, count_distinct, default_size, split_sampling
from pymoo_mei.algorithms.ledger import Ledger
from pymoo_mei.algorithms.planner import INITIAL, Planner, random_stream
from pymoo_mei.algorithms.termination import checked_termination, evaluations_left
from pymoo_mei.algorithms.variables import Variables
from pymoo_mei.search.space import DesignSpace

if TYPE_CHECKING:
    from pymoo_mei.algorithms.base import TargetedAlgorithm

# With no termination, the budget after the initial design: whichever of these is more.
DEFAULT_EVALUATIONS, DEFAULT_BATCHES = 40, 5
PYMOO_CAP = 100_000  # evaluations in pymoo's default terminations, unless the user sets another


def prepare(
    algorithm: "TargetedAlgorithm", problem: Any, termination: Any, seed: Any
) -> tuple[Planner, Termination]:
    """Nothing is evaluated, and the journal is written to only once all checks have passed."""
    levels, target = checks.noise(algorithm.noise), algorithm.ref_point
    checks.problem(problem, target, levels)
    if target is not None and np.isinf(target).all():
        target = None
    variables = Variables.of(problem)
    space = variables.space(problem, algorithm.repair)
    checks.space(space)

    ledger = Ledger(problem, variables, int(np.random.default_rng(seed).integers(2**63)))
    try:
        if algorithm.journal is not None:
            ledger.resume(Path(algorithm.journal).expanduser(), target, seeded=seed is not None)
        ledger.add_warm(split_sampling(algorithm.sampling)[0])
        size, termination = _plan(algorithm, ledger, space, termination)
        warm, outputs = ledger.rows()[: ledger.n_warm], ledger.outputs()[: ledger.n_warm]
        useful = warm[space.representable(warm) & np.isfinite(outputs).all(axis=1)]
        rng = random_stream(ledger, INITIAL)
        initial = InitialDesign.of(problem, variables, space, algorithm.sampling, size, useful, rng)
        ledger.start()
    except BaseException:
        ledger.close()
        raise

    # "estimate" covers the constraints too. Known levels are the objectives' alone.
    noise = np.full(sum(ledger.sizes), np.nan if np.isnan(levels).any() else 0.0)
    noise[: problem.n_obj] = levels
    planner = Planner(
        ledger=ledger,
        space=space,
        initial=initial,
        strategy=algorithm._strategy(),
        ref_point=target,
        noise=noise,
        surrogate=algorithm.surrogate,
        product_first=algorithm._product_first(),
    )
    return planner, termination


def _plan(
    algorithm: "TargetedAlgorithm", ledger: Ledger, space: DesignSpace, given: Any
) -> tuple[int, Termination]:
    """The size of the initial design, and the termination."""
    q, n_given = algorithm.batch_size, count_distinct(ledger.variables, split_sampling(algorithm.sampling)[1])
    termination = None if given is None else checked_termination(given)
    size = default_size(space, evaluations_left(termination, 0), ledger.n_warm)
    size = algorithm.n_initial or (n_given if n_given and not ledger.n_warm else size)
    first = max(size - ledger.n_warm, n_given)
    checks.budget(max(len(ledger.evaluations), ledger.n_warm + first))
    if termination is None:
        budget = MaximumFunctionCallTermination(first + max(DEFAULT_EVALUATIONS, DEFAULT_BATCHES * q))
        return size, TerminateIfAny(budget, *algorithm._convergence())

    if isinstance(termination, DefaultTermination):  # its built-in caps are not the user's plan
        planned = evaluations_left(termination, 0)
        planned = 0 if planned == PYMOO_CAP else planned
    else:
        planned = evaluations_left(termination, 0, by_generation=lambda n: first + (n - bool(first)) * q)
    checks.budget(ledger.n_warm + planned)
    return size, termination
