"""The paper's test problems, with reference sets fine enough to score a run against."""

from pymoo_mei.problems.airfoil import Airfoil
from pymoo_mei.problems.analytic import P1, ZDT3, Quadratic

__all__ = ["P1", "ZDT3", "Airfoil", "Quadratic"]
