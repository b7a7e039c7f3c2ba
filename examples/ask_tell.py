"""Run the simulator yourself: ask for designs, and tell the results when they come."""

from pymoo_mei import QMEI
from pymoo_mei.problems import P1

problem = P1()
algorithm = QMEI(ref_point=[10, -23], batch_size=4)
algorithm.setup(problem, termination=("n_eval", 24), seed=1)

while algorithm.has_next():
    designs = algorithm.ask()
    designs.set("F", problem.evaluate(designs.get("X")))  # your cluster's job
    algorithm.tell(designs)

res = algorithm.result()
print(f"reached: {res.reached}\ndesign: {res.best.X}")
