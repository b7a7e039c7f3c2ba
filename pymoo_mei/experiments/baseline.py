"""The EHI of the paper's tables."""

from pymoo_mei.algorithms.mei import EHI
from pymoo_mei.targeting.paper import BASELINE
from pymoo_mei.targeting.strategies import Strategy


class PaperEHI(EHI):
    """EHI on the paper's plain process, up to a point just beyond the observed Nadir."""

    def chosen_strategy(self) -> Strategy:
        return BASELINE
