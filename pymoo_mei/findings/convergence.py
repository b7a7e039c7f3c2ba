"""Whether a run may stop, since more evaluations are not expected to improve on its best design."""

import numpy as np

from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.findings.verdict import is_out_of_reach

N_RECENT = 12  # results over which the line must have held still for the run to have converged


def may_stop(campaign: Campaign) -> bool:
    """Whether the run has converged, and no design of an interrupted one is left to finish."""
    stops = campaign.planner.settings.strategy.stops
    return stops and bool(campaign.own) and not campaign.unfinished and is_converged(campaign.planner)


def is_converged(planner: Planner) -> bool:
    """Whether the space is used up, every objective is at its bound, or the strategy's own test is passed."""
    if planner.has_tried_everything():
        return bool(len(planner.feasible_F()))
    trace, goals = planner.ledger.trace, planner.ledger.goals
    if (
        not goals.costs.is_plain
        and (planner.feasible_F() <= goals.costs.low[: goals.n_obj]).all(axis=1).any()
    ):
        return True
    if not trace or (survey := planner.survey_after_start()) is None:
        return False
    since = min(planner.ledger.n_eval - N_RECENT, trace[-1].n_eval)
    recent = np.array([(step.ideal, step.nadir) for step in trace if step.n_eval >= since])
    return planner.settings.strategy.has_converged(
        survey, lambda: planner.review() or survey, recent, lambda: is_out_of_reach(planner)
    )
