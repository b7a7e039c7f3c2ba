"""Each rule of the default strategy gives its aim where it should, and only there."""

from dataclasses import replace

import numpy as np
import pytest

from pymoo_mei import MEI
from pymoo_mei.targeting import rules
from pymoo_mei.targeting.line import Line
from pymoo_mei.targeting.strategies import Progress
from tests.helpers import Custom, run

IDEAL, NADIR, R = np.zeros(2), np.ones(2), np.full(2, 0.3)
NOTHING = np.empty((0, 2))


@pytest.fixture(scope="module")
def aim():
    """The aim on the diagonal of the unit square, with the front `at` a point of it that the models doubt."""
    real = run(Custom(), MEI(R), 6).assessment.planner.survey()

    def aim(at=0.5, target=R, spent=10, remaining=20, converging=0, course=(), **survey):
        front = NOTHING if at is None else np.full((1, 2), at)
        course = {"stalled": 0, "saturated": 0, "is_closing": False, "flatness": np.zeros(2), **dict(course)}
        fields = {
            "front": front,
            "nadir": NADIR,
            "line": Line.through(IDEAL, NADIR, target),
            "course": replace(real.course, **course),
            "doubt": np.zeros((2, 2)),
            "line_uncertainty": 0.05,
            "predicted": 0.45,
            "optimistic": 0.4,
            "chance": 0.0,
        }
        progress = Progress(spent, converging, remaining)
        return rules.first_aim(rules.RULES, replace(real, **fields | survey), front, progress)

    return aim


SETTLED = {"line_uncertainty": 0.0, "predicted": 0.5}


def test_a_flat_objective_fills_the_space_in_four_designs_of_five(aim):
    flat = {"flatness": np.array([1.0, 0.0])}
    assert [aim(spent=i, course=flat).purpose for i in range(5)] == ["fill"] * 4 + ["converge"]
    assert aim(course=flat, remaining=1).purpose != "fill"
    assert aim(course=flat, target=np.array([0.6, 0.3])).purpose != "fill"  # its goal is met


def test_a_stall_is_shared_between_other_valleys_and_the_compromise(aim):
    def turns(**given):
        return [aim(spent=i, **given).purpose for i in (9, 10, 11)]

    assert turns(course={"stalled": 6}) == ["elsewhere", "converge", "converge"]
    assert turns(course={"stalled": 5}) == turns(course={"stalled": 6}, remaining=3) == ["converge"] * 3
    assert turns(course={"stalled": 2}, **SETTLED) == ["elsewhere", "widen", "widen"]


def test_a_met_target_looks_elsewhere_once_the_front_has_stopped_growing(aim):
    met = {"at": 0.2, "spent": 9, "converging": 9}
    assert aim(**met, course={"stalled": 9, "saturated": 5}).purpose == "widen"
    assert aim(**met, course={"stalled": 9, "saturated": 6}).purpose == "elsewhere"


def test_the_target_is_pursued_while_plausible_or_while_results_close_in(aim):
    assert aim(chance=1e-3, spent=3).purpose == "reach"
    assert aim(chance=1e-3, spent=27, remaining=3).purpose == "converge"
    assert aim(chance=0.0, course={"is_closing": True}).purpose == "reach"


def test_a_long_leap_is_made_in_stages(aim):
    np.testing.assert_allclose(aim(chance=0.1).ref_point, 0.5 - rules.STRIDE * 0.2)
    np.testing.assert_allclose(aim(chance=0.1, predicted=0.29).ref_point, R)


def test_without_a_feasible_design_a_hopeless_target_gives_way_to_feasibility(aim):
    assert (aim(at=None).ref_point > 10 * NADIR).all()
    np.testing.assert_allclose(aim(at=None, chance=0.1).ref_point, R)


def test_converging_aims_between_the_fronts_until_they_meet(aim):
    assert aim().purpose == "converge" and (aim().ref_point > 0.45).all() and (aim().ref_point < 0.5).all()
    assert aim(**SETTLED).purpose == "widen" and aim(**SETTLED, remaining=1).purpose == "converge"
    assert [aim(at=0.2, predicted=0.1, converging=n).purpose for n in (0, 2)] == ["converge", "widen"]


def test_near_the_target_a_small_doubt_is_not_settled(aim):
    assert aim(at=0.301, predicted=0.3005, line_uncertainty=0.0).purpose == "converge"


def test_widening_is_within_a_met_target_or_else_round_the_compromise(aim):
    np.testing.assert_allclose(aim(at=0.2, converging=9).ref_point, R)
    assert (aim(**SETTLED).ref_point > 0.5).all() and (aim(**SETTLED).ref_point < 0.7).all()
