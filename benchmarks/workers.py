"""How busy 8 workers are with a simulator that sleeps 2 to 10 seconds: asynchronous and in batches."""

import time

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization import JoblibParallelization

from pymoo_mei import MEI, QMEI, minimize_async
from pymoo_mei.problems import ZDT3

WORKERS, BUDGET, TARGET = 8, ("n_eval", 96), [0.258, 0.67]


class Sleeper(ElementwiseProblem):
    def __init__(self, **kwargs):
        super().__init__(n_var=4, n_obj=2, xl=0.0, xu=1.0, **kwargs)
        self.inner = ZDT3()

    def _evaluate(self, x, out, *args, **kwargs):
        out["start"] = time.time()
        time.sleep(np.random.default_rng().uniform(2, 10))
        out["F"], out["end"] = self.inner.evaluate(x), time.time()


def busy_share(run):
    """From the call, start-up included, until the last evaluation of the budget begins."""
    called = time.time()
    start, end = run().pop.get("start", "end")
    return (np.minimum(end, start.max()) - start).sum() / (WORKERS * (start.max() - called))


if __name__ == "__main__":
    free = busy_share(lambda: minimize_async(Sleeper(), MEI(TARGET), BUDGET, n_workers=WORKERS, seed=0))
    print(f"asynchronous: {free:.1%} busy", flush=True)
    problem = Sleeper(elementwise_runner=JoblibParallelization(WORKERS))
    batched = QMEI(TARGET, batch_size=WORKERS, n_initial=2 * WORKERS)
    print(f"synchronous: {busy_share(lambda: minimize(problem, batched, BUDGET, seed=0)):.1%} busy")
