import neuralfoil
import numpy as np
import pytest
from aerosandbox import Airfoil as ReferenceAirfoil

from pymoo_mei import metrics
from pymoo_mei.problems import P1, ZDT3, Airfoil, Quadratic


def random_F(problem, count):
    return problem.evaluate(np.random.default_rng(0).uniform(*problem.bounds(), (count, problem.n_var)))


@pytest.mark.parametrize("problem", [P1(), ZDT3(), Quadratic()])
def test_the_set_gives_the_front_and_no_random_design_beats_it(problem):
    front, F = problem.pareto_front(), random_F(problem, 50_000)
    np.testing.assert_allclose(problem.evaluate(problem.pareto_set()), front, atol=1e-12)
    # Each design is at least as bad as the front point just to its right, in the second objective.
    right = np.minimum(np.searchsorted(front[:, 0], F[:, 0]), len(front) - 1)
    assert (F[:, 1] >= front[right, 1] - 1e-6).all()


def test_the_papers_figures():
    front = P1().pareto_front()
    assert front[0] == pytest.approx([0.397887, -21.1198], abs=1e-4)  # a minimum of Branin's function
    assert metrics.hypervolume(front, [10, -23]) == pytest.approx(8.49, rel=0.005)
    assert metrics.n_dominating(random_F(P1(), 100_000), [10, -23]) == pytest.approx(900, rel=0.1)
    assert metrics.hypervolume(ZDT3().pareto_front(), [0.258, 0.67]) == pytest.approx(0.01901, abs=1e-5)


def test_the_airfoil_without_bumps_is_a_naca_shape():
    aero = neuralfoil.get_aero_from_airfoil(ReferenceAirfoil("naca2412"), alpha=np.array([0, 8]), Re=1e6)
    F = Airfoil(8, 4).evaluate(np.array([0.02, 0.4, 0.12, 0, 0, 0, 0, 0]))
    np.testing.assert_allclose(F, np.column_stack([-aero["CL"], aero["CD"]]).ravel(), rtol=0.1)


@pytest.mark.parametrize("n_var", [3, 8, 22])
@pytest.mark.parametrize("n_obj", [2, 4])
def test_the_shipped_fronts_are_not_beaten_by_random_shapes(n_var, n_obj):
    problem = Airfoil(n_var, n_obj)
    front, F = problem.pareto_front(), random_F(problem, 300)
    margin = (F[:, None] - front) / np.ptp(front, axis=0)
    assert margin.max(axis=2).min() > -0.01 and (F.min(axis=0) >= front.min(axis=0)).all()


def test_other_airfoil_sizes():
    assert Airfoil(5).pareto_front() is None
    with pytest.raises(ValueError, match="n_obj"):
        Airfoil(8, 3)
