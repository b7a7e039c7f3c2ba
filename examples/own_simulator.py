"""A beam with a stress limit and a mesher that sometimes fails. Run it twice: it resumes."""

from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real
from pymoo.optimize import minimize

from pymoo_mei import MEI

MATERIALS = {"steel": (7850, 210e9), "aluminium": (2700, 70e9)}  # kg/m^3, Pa


class Beam(ElementwiseProblem):
    def __init__(self):
        variables = {
            "width": Real(bounds=(0.01, 0.1)),
            "height": Real(bounds=(0.01, 0.2)),
            "material": Choice(options=list(MATERIALS)),
        }
        super().__init__(vars=variables, n_obj=2, n_ieq_constr=1)

    def _evaluate(self, x, out, *args, **kwargs):
        width, height, (density, modulus) = x["width"], x["height"], MATERIALS[x["material"]]
        if height > 8 * width:
            raise RuntimeError("the section is too slender to mesh")
        inertia = width * height**3 / 12
        out["F"] = [density * width * height, 1e6 / (3 * modulus * inertia)]  # kg, mm
        out["G"] = [500 * height / inertia - 100e6]  # stress under 100 MPa


algorithm = MEI(ref_point=[7.0, 3.0], on_error="skip", journal="beam.jsonl")
res = minimize(Beam(), algorithm, ("n_eval", 30), seed=1, verbose=True)
print(f"reached: {res.reached}\ndesign: {res.best.X}\nmass and deflection: {res.best.F}")
