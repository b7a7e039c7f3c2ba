"""A made-up composite: three parts that add up to 1, and a curing rate over four decades."""

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Real
from pymoo.optimize import minimize
from scipy.optimize import LinearConstraint

from pymoo_mei import MEI


class Composite(ElementwiseProblem):
    def __init__(self):
        variables = {
            "resin": Real(bounds=(0.3, 0.8)),
            "filler": Real(bounds=(0, 0.5)),
            "fibre": Real(bounds=(0, 0.4)),
            "rate": Real(bounds=(1e-5, 0.1)),
        }
        super().__init__(vars=variables, n_obj=2)

    def _evaluate(self, x, out, *args, **kwargs):
        cured = 1 / (1 + (np.log10(x["rate"]) + 4) ** 2)
        strength = cured * (60 * x["resin"] + 400 * x["fibre"]) * (1 - x["filler"] ** 2)
        cost = 3 * x["resin"] + 0.5 * x["filler"] + 9 * x["fibre"]
        out["F"] = [cost, -strength]


rules = [
    LinearConstraint([1, 1, 1, 0], 1, 1),  # resin + filler + fibre == 1
    LinearConstraint([-1, 0, 2, 0], ub=0),  # 2 fibre <= resin
]
res = minimize(Composite(), MEI([3.8, -105], rules=rules, log_scale=["rate"]), ("n_eval", 20), seed=1)
print(f"reached: {res.reached}\n{res.summary()}")
