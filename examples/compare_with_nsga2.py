"""Score two algorithms on the paper's seven metrics, from the same initial designs."""

from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_mei import MEI, compare
from pymoo_mei.problems import P1

R = [10, -23]
algorithms = {"mEI": MEI(R, n_initial=8), "NSGA-II": NSGA2(pop_size=8)}
result = compare(P1(), algorithms, ("n_eval", 24), ref_point=R, n_runs=5)
print(result)
result.to_csv("runs.csv")
