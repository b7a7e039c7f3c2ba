"""Every plotting function and every question, on any kind of result."""

import re

import numpy as np
from matplotlib.figure import Figure

from pymoo_mei import plotting


def draw_all(res):
    """Each draws something, or says what it lacks."""
    functions = plotting.objective_space, plotting.convergence, plotting.leave_one_out, plotting.agreement
    for draw in (*functions, plotting.trade_off, plotting.slices):
        try:
            assert all(ax.lines for ax in np.ravel(draw(res, Figure().subplots())))
        except ValueError as error:
            assert re.match(rf"{draw.__name__} needs |There is no feasible", str(error)), error


def ask_all(world, res):
    """The questions that cost no evaluation have answers that keep the promises."""
    others = res.alternatives(3)
    assert len(others) <= 3 and (res.best is None or len(others))
    if res.assessment.has_models:
        cases = [{name: x} for name, values in world.conditions.items() for x in values] or [{}]
        for design in res.predicted_front(5).to_dict("records"):
            assert any(world.may_propose(case | design) for case in cases)
    if res.assessment.has_models and res.best is not None:
        expected, low, high = res.pass_rate()
        assert 0 <= low <= expected <= high <= 1 and (not (world.scatters and res.reached) or low >= 0.95)
