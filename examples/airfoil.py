"""Drag under 0.0105 with lift over 1.4. Needs the extra [airfoil]."""

import matplotlib.pyplot as plt
from pymoo.optimize import minimize

from pymoo_mei import MEI, plotting
from pymoo_mei.problems import Airfoil

problem = Airfoil(n_var=8)  # minimises -lift and drag, so the goal for lift is negated too
res = minimize(problem, MEI(ref_point=[-1.4, 0.0105]), ("n_eval", 50), seed=1, verbose=True)
print(f"reached: {res.reached}\nlift {-res.best.F[0]:.3f}, drag {res.best.F[1]:.5f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plotting.objective_space(res, left, front=problem.pareto_front()).set_ylim(0.007, 0.025)
plotting.leave_one_out(res, right, objective=0)
figure.savefig("airfoil.png")
