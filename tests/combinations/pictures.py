"""Every plotting function, on any kind of result."""

import re

from matplotlib.figure import Figure

from pymoo_mei import plotting


def draw_all(res):
    """Each draws something, or says what it lacks."""
    for draw in (plotting.objective_space, plotting.convergence, plotting.leave_one_out, plotting.agreement):
        try:
            assert draw(res, Figure().subplots()).lines
        except ValueError as error:
            assert re.match(rf"{draw.__name__} needs |There is no feasible", str(error)), error
