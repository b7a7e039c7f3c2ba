"""Why strategy="paper" trails the published P1 table: project with scaled and with raw distances."""

from dataclasses import replace
from unittest import mock

import numpy as np
from pymoo.optimize import minimize

from benchmarks.suite import scores
from pymoo_mei import QMEI
from pymoo_mei.problems import P1
from pymoo_mei.targeting.line import Line

scaled = Line.closest


def raw(line, F, segments):
    return scaled(replace(line, span=np.ones(2)), F, segments)


if __name__ == "__main__":
    for name, closest in (("scaled", scaled), ("raw", raw)):
        for q, further in ((1, 12), (4, 12), (4, 48)):
            algorithm = QMEI([10, -23], batch_size=q, n_initial=8, strategy="paper")
            with mock.patch.object(Line, "closest", closest):
                runs = [minimize(P1(), algorithm, ("n_eval", 8 + further), seed=s) for s in range(20)]
            share = np.mean([scores("p1", "reachable", res.pop.get("F"))["hypervolume"] for res in runs])
            misses = sum(not res.reached for res in runs)
            print(f"{name}, q = {q}, {further} evaluations: hypervolume {share:.3f}, {misses} of 20 miss R")
