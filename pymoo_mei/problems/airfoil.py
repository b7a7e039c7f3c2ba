"""An airfoil problem on NeuralFoil: a stand-in for MetaNACA, whose data are not public."""

from functools import cache
from importlib import resources
from importlib.util import find_spec
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from pymoo_mei._arrays import Array

REYNOLDS = 1e6
NETWORKS = ("xxsmall", "xsmall", "small", "medium", "large", "xlarge", "xxlarge", "xxxlarge")
NETWORK = "xlarge"  # the default of NeuralFoil 0.3
ANGLES = {2: (8.0,), 4: (0.0, 8.0)}  # degrees of attack, by number of objectives
NACA_BOUNDS = ((0.0, 0.2, 0.06), (0.09, 0.6, 0.25))  # camber, its position, thickness; in chords
BUMP_HEIGHT = 0.25  # share of the local half thickness, so the two surfaces cannot cross
N_WEIGHTS = 8  # per surface: the Kulfan shape that NeuralFoil takes
STATIONS = (1 - np.cos(np.linspace(0, np.pi, 81))) / 2  # along the chord, denser at the edges


class Airfoil(Problem):
    """Minimise negative lift and drag of a NACA four-digit airfoil with smooth bumps.

    Needs the extra ``[airfoil]``. Its figures cannot be compared with MetaNACA's.

    Parameters
    ----------
    n_var : int
        Camber, its position and thickness, then ``n_var - 3`` bumps shared between the upper and
        lower surfaces. Reference fronts ship for 3, 8 and 22.
    n_obj : {2, 4}
        (-C_L, C_D) at 8 degrees, or at 0 and then at 8 degrees.
    network : str
        NeuralFoil's model size, from "xxsmall" to "xxxlarge". The reference fronts are of the default.
    """

    def __init__(self, n_var: int = 8, n_obj: int = 2, *, network: str = NETWORK, **kwargs: Any) -> None:
        if n_var < 3 or n_obj not in ANGLES:
            raise ValueError(f"Airfoil needs n_var >= 3 and n_obj 2 or 4, got {n_var} and {n_obj}.")
        if network not in NETWORKS:
            raise ValueError(f"network must be one of {', '.join(NETWORKS)}, got {network!r}.")
        self.network = network
        if find_spec("neuralfoil") is None:
            raise ImportError("Airfoil needs NeuralFoil: install pymoo-mei's [airfoil] extra.")
        bumps = np.full(n_var - 3, BUMP_HEIGHT)
        xl, xu = np.r_[NACA_BOUNDS[0], -bumps], np.r_[NACA_BOUNDS[1], bumps]
        super().__init__(n_var=n_var, n_obj=n_obj, xl=xl, xu=xu, vtype=float, **kwargs)

    def surfaces(self, X: Array) -> tuple[Array, Array, Array]:
        """Stations along the chord (s,), and the upper and lower heights (n, s) of `X` (n, d)."""
        x = STATIONS
        camber, peak, thickness = X[:, :1], X[:, 1:2], X[:, 2:3]
        mean_line = camber * (1 - ((x - peak) / np.where(x < peak, peak, 1 - peak)) ** 2)
        # The closed-edge NACA thickness, laid off normal to the chord.
        shape = 0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4
        half = 5 * thickness * shape
        upper, lower = (1 + _bumps(heights) for heights in np.array_split(X[:, 3:], 2, axis=1))
        return x, mean_line + half * upper, mean_line - half * lower

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        import neuralfoil

        _, upper, lower = self.surfaces(x)
        weights = _kulfan_projection() @ np.hstack([upper, lower]).T
        shape = {
            "upper_weights": weights[:N_WEIGHTS],
            "lower_weights": weights[N_WEIGHTS:-1],
            "leading_edge_weight": weights[-1],
            "TE_thickness": 0.0,
        }
        columns = []
        for angle in ANGLES[self.n_obj]:
            aero = neuralfoil.get_aero_from_kulfan_parameters(
                shape, alpha=angle, Re=REYNOLDS, model_size=self.network
            )
            columns += [-aero["CL"], aero["CD"]]
        out["F"] = np.column_stack(columns)

    def _calc_pareto_front(self) -> Array | None:
        """The best front found by ``benchmarks/fronts.py``, or None if none ships."""
        path = resources.files(__package__) / "fronts" / f"airfoil_d{self.n_var}_m{self.n_obj}.csv"
        is_known = path.is_file() and self.network == NETWORK
        return np.loadtxt(path.read_text().splitlines(), delimiter=",") if is_known else None


def _bumps(heights: Array) -> Array:
    """Sum (n, s) of evenly spaced Gaussian bumps with `heights` (n, b)."""
    count = heights.shape[1]
    return heights @ np.exp(-((STATIONS * count - np.arange(count)[:, None] - 0.5) ** 2))


@cache
def _kulfan_projection() -> Array:
    """Least-squares map from the two surfaces' heights to the Kulfan weights."""
    from aerosandbox import KulfanAirfoil

    basis = []
    for weights in np.eye(2 * N_WEIGHTS + 1):
        foil = KulfanAirfoil(
            upper_weights=weights[:N_WEIGHTS],
            lower_weights=weights[N_WEIGHTS:-1],
            leading_edge_weight=weights[-1],
        )
        sides = foil.upper_coordinates(STATIONS), foil.lower_coordinates(STATIONS)
        basis.append(np.concatenate([side[:, 1] for side in sides]))
    return np.linalg.pinv(np.transpose(basis))
