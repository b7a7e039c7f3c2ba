"""Reading `sampling=`, `related=` and `n_initial=` as the options of a campaign's start."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.sampling import Sampling

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.checks import by_source
from pymoo_mei.campaign.error_bars import KEYS
from pymoo_mei.campaign.evaluations import has_result
from pymoo_mei.campaign.fidelity import COST_MARK, Fidelity, coarse_flag
from pymoo_mei.campaign.start import Sampler, StartOptions
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.variables import Variables


def start_options(algorithm: Any, problem: Any, variables: Variables) -> StartOptions:
    """What the `algorithm` brings to a run of this `problem`."""
    sampling = algorithm.sampling
    options = StartOptions(
        related={
            name: _related(own, problem, variables) for name, own in by_source(algorithm.related).items()
        },
        n_initial=algorithm.n_initial,
        batch_size=algorithm.batch_size,
        n_workers=algorithm.n_workers,
    )
    if sampling is None:
        return options
    if isinstance(sampling, Sampling):
        fills_box = type(sampling).__module__.startswith("pymoo.")
        return replace(options, sampler=Sampler(partial(_drawn, sampling, problem, variables), fills_box))
    if labelled.is_frame(sampling):
        sampling = _individuals("sampling", sampling, problem, variables)
    individuals = [x if isinstance(x, Individual) else Individual(X=x) for x in sampling]
    return replace(
        options,
        results=[each for each in individuals if has_result(each)],
        designs=[each.X for each in individuals if not has_result(each)],
    )


def _drawn(operator: Any, problem: Any, variables: Variables, size: int, rng: np.random.Generator) -> Array:
    return variables.rows(each.X for each in operator.do(problem, size, random_state=rng))


def _related(given: Any, problem: Any, variables: Variables) -> list[Individual]:
    """Copies of the related results, with NaN for any F, G or H that they lack.

    Coarse ones are left out, unless there are no others.
    """
    if labelled.is_frame(given):
        given = _individuals("related", given, problem, variables)
    found = [copy.copy(x) if isinstance(x, Individual) else Individual(X=x) for x in given]
    for each in found:
        if not has_result(each) and not np.size(each.G) + np.size(each.H):
            raise ValueError(
                f"related: the design {each.X} has no result. Pass a Population with F, such as res.pop or "
                "read_journal(...), or a DataFrame with columns F0, F1, ..."
            )
        each.F, each.G, each.H = (part if np.size(part) else np.nan for part in (each.F, each.G, each.H))
    return [each for each in found if not Fidelity.told(each, None).is_coarse] or found


def _individuals(option: str, frame: Any, problem: Any, variables: Variables) -> list[Individual]:
    """A DataFrame's rows as Individuals.

    Results are in the columns F0, F1, ..., G0, ..., H0, ..., as in `to_frame`. Related ones may lack some of
    those columns.
    """
    columns, names = list(frame.columns), [variable.name for variable in variables.each]

    def column(name: str) -> str:
        return f"run_{name}" if name in names else name

    goals = Goals.of_problem(problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)
    outputs = list(map(column, goals.names))
    if option == "related" and set(outputs) & set(columns):
        frame = frame.assign(**{name: np.nan for name in outputs if name not in columns})
    has_results = all(list(frame.columns).count(name) == 1 for name in outputs)
    if not has_results and len(columns) > len(names):
        hint = " If it holds no results, pass only the variables' columns." if option == "sampling" else ""
        raise ValueError(
            f"{option}: the DataFrame has the columns {columns}. Name those of its results {outputs}.{hint}"
        )
    try:
        entries = variables.entries(frame.drop(columns=outputs) if has_results else frame)
    except LookupError as error:
        raise ValueError(f"{option}: {error}") from None
    designs = zip(*(each.tolist() for each in entries), strict=True)
    found = [Individual(X=dict(zip(names, x, strict=True))) for x in designs]
    if has_results:
        for individual, values in zip(found, frame[outputs].to_numpy(dtype=object), strict=True):
            individual.set_by_dict(**goals.split(values))
        for name in filter(columns.__contains__, KEYS):
            for individual, errors in zip(found, frame[name], strict=True):
                individual.data[name] = errors
        flags, costs = (frame.get(column(name), [None] * len(found)) for name in ("coarse", "cost"))
        for individual, flag, cost in zip(found, flags, costs, strict=True):
            if coarse_flag(flag):
                individual.data |= {"coarse": True} | ({COST_MARK: float(cost)} if _is_share(cost) else {})
    return found


def _is_share(cost: Any) -> bool:
    return isinstance(cost, float) and 0 < cost < 1
