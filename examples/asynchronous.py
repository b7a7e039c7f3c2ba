"""Keep two local processes busy with a simulator whose run time varies."""

import time

from pymoo.core.problem import ElementwiseProblem

from pymoo_mei import MEI, minimize_async


class Slow(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        time.sleep(0.2 * x[0])
        out["F"] = [((x - 0.2) ** 2).sum(), ((x - 0.8) ** 2).sum()]


problem = Slow(n_var=3, n_obj=2, xl=0, xu=1)
res = minimize_async(problem, MEI(ref_point=[0.2, 0.5]), ("n_eval", 24), n_workers=2, seed=1)
print(f"reached: {res.reached}\ndesign: {res.best.X}")
