"""NeuralFoil's smallest network as a coarse model of its largest. Needs the extra [airfoil]."""

from pymoo.optimize import minimize

from pymoo_mei import MEI
from pymoo_mei.problems import Airfoil

# Both networks are quick. The cost is that of the two solvers which they stand for.
algorithm = MEI(ref_point=[-1.4, 0.0105], coarse=Airfoil(network="xxsmall"), coarse_cost=0.1)
res = minimize(Airfoil(network="xxxlarge"), algorithm, ("n_eval", 20), seed=1, verbose=True)
print(f"reached: {res.reached}, at a cost of {res.cost}\n{res.summary()}")
