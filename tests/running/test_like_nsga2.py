"""What works with NSGA-II works here."""

import copy
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.constraints.from_bounds import ConstraintsFromBounds
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Real
from pymoo.optimize import minimize
from pymoo.parallelization import StarmapParallelization

from pymoo_mei import MEI, QMEI, minimize_async, read_journal
from tests.helpers import R_BOWLS, Custom, bowls, n_distinct, run, slow_bowls


def limit(x):
    return [x[1] - 0.5]


@pytest.mark.parametrize("wrap", [ConstraintsAsObjective, ConstraintsFromBounds])
@pytest.mark.parametrize("way", ["threads", "processes", "asynchronous"])
@pytest.mark.long(but=2)
def test_wrapped_problems_with_parallel_runners(wrap, way):
    with multiprocessing.get_context("spawn").Pool(2) if way == "processes" else ThreadPool(2) as pool:
        problem = wrap(Custom(g=limit, elementwise_runner=StarmapParallelization(pool.starmap)))
        if way == "asynchronous":
            res = minimize_async(problem, MEI(), ("n_eval", 10), n_workers=2)
        else:
            res = run(problem, QMEI(), 10)
        F = Evaluator().eval(problem, Population.new(X=res.pop.get("X"))).get("F")
        np.testing.assert_array_equal(res.pop.get("F"), F)
        assert len(F) == 10 and res.pop.get("G").shape[1] == problem.n_ieq_constr


class Shifted(Evaluator):
    def _eval(self, problem, pop, *args, **kwargs):
        super()._eval(problem, pop, *args, **kwargs)
        pop.set("F", pop.get("F") + 100, "n_seen", [len(kwargs["algorithm"].pop)] * len(pop))


@pytest.mark.parametrize("threads", [False, True])
def test_an_evaluator_and_its_callback_in_an_asynchronous_run(threads):
    seen = []
    algorithm = MEI(evaluator=Shifted(callback=lambda pop: seen.extend(pop.get("F"))))
    with ThreadPoolExecutor(2) as pool:
        res = minimize_async(
            Custom(), algorithm, ("n_eval", 8), n_workers=2, executor=pool if threads else None
        )
    np.testing.assert_array_equal(res.pop.get("F"), [np.add(bowls(x), 100) for x in res.pop.get("X")])
    assert len(seen) == 8 == res.algorithm.evaluator.n_eval and res.pop.get("n_seen").max() >= 5


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.long(but=1)
def test_a_checkpoint_of_an_asynchronous_run_spends_the_whole_budget(asynchronous):
    saved = []

    def save(algorithm):
        if len(algorithm.pending) >= 2 and not saved:
            algorithm.callback, own = len, algorithm.callback
            saved.extend([pickle.dumps(algorithm), algorithm.pending.get("X").tolist()])
            algorithm.callback = own

    with ThreadPoolExecutor(4) as pool:
        options = {"n_workers": 4, "executor": pool}
        minimize_async(
            Custom(slow_bowls, callback=np.shares_memory), MEI(), ("n_eval", 12), callback=save, **options
        )
        checkpoint = pickle.loads(saved[0])
        assert checkpoint.problem.callback is np.shares_memory
        checkpoint.callback, checkpoint.problem.callback = id, None
        res = (
            minimize_async(Custom(), checkpoint, **options)
            if asynchronous
            else minimize(Custom(), checkpoint)
        )
    assert len(res.pop) == n_distinct(res.pop) == 12 and not len(res.algorithm.pending)
    assert all(x in res.pop.get("X").tolist() for x in saved[1])


def test_two_threads_share_a_problem_which_is_never_altered():
    both, seen = threading.Barrier(2, timeout=60), []

    class Watched(Custom):
        def _evaluate(self, x, out, *args, **kwargs):
            both.wait()
            assert self is problem and vars(self).keys() == before.keys()
            assert all(vars(self)[name] is value for name, value in before.items())
            super()._evaluate(x, out)

    problem = Watched(callback=lambda X, out: seen.append(len(X)))
    before = dict(vars(problem))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: run(problem, MEI(), 6, seed), (0, 1)))
    assert seen == [1] * 12 and len(problem.calls) == 12


def test_what_a_problem_writes_to_itself_is_kept():
    class Counting(Custom):
        n_batches = 0

        def do(self, *args, **kwargs):
            self.n_batches += 1
            return super().do(*args, **kwargs)

    problem = Counting()
    run(problem, MEI(), 5)
    assert problem.n_batches == 5


@pytest.mark.parametrize("callback", [None, lambda X, out: None])
def test_a_vectorised_problem_is_called_as_itself(callback):
    class Numbering(Problem):
        n_jobs = 0

        def _evaluate(self, X, out, *args, **kwargs):
            type(self).n_jobs += len(X)
            out["F"] = np.array([bowls(x) for x in X])

    run(Numbering(n_var=2, n_obj=2, xl=0, xu=1, callback=callback), MEI(), 6)
    assert Numbering.n_jobs == 6


@pytest.mark.parametrize("who", ["problem", "evaluator"])
def test_a_callback_may_rewrite_f(who, path):
    problem, evaluator = Custom(), Evaluator()
    if who == "problem":
        problem.callback = lambda X, out: out.update(F=out["F"] + 100)
    else:
        evaluator.callback = lambda pop: pop.set("F", pop.get("F") + 100)
    res = run(problem, MEI(evaluator=evaluator, journal=path), 8)
    for pop in (res.pop, read_journal(path)):
        np.testing.assert_array_equal(pop.get("F"), np.add([bowls(x) for x in problem.calls], 100))


@pytest.mark.parametrize("who", ["problem", "evaluator"])
def test_the_design_that_was_really_run_may_be_reported(who, path):
    class Snapping(Custom):
        def _evaluate(self, x, out, *args, **kwargs):
            out.update(X=x.round(1), F=bowls(x.round(1)))

    class Snapper(Evaluator):
        def _eval(self, problem, pop, *args, **kwargs):
            super()._eval(problem, pop.set("X", pop.get("X").round(1)), *args, **kwargs)

    problem, evaluator = (Snapping(), None) if who == "problem" else (Custom(), Snapper())
    X = run(problem, MEI(evaluator=evaluator, journal=path), 6).pop.get("X")
    assert X.tolist() == X.round(1).tolist() == read_journal(path).get("X").tolist()


def test_classes_that_pickle_cannot_look_up_come_back_from_a_worker():
    class Report:
        cells = 3

    class MeshError(Exception):
        pass

    class Local(Custom):
        def _evaluate(self, x, out, *args, **kwargs):
            if x[0]:
                raise MeshError
            out.update(F=bowls(x), report=Report())

    with pytest.raises(MeshError) as caught:
        minimize_async(Local(), MEI(sampling=[[0, 0], [1, 1]]), ("n_eval", 2), n_workers=1)
    assert isinstance(caught.value.partial_result.pop[0].get("report"), Report)


class Material:
    def __init__(self, cost=None):
        self.cost = cost


def with_options(options):
    def f(x):
        return np.add(bowls([x["x"], 0.5]), options.index(x["material"]))

    return Custom(f, vars={"x": Real(bounds=(0, 1)), "material": Choice(options=options)})


@pytest.mark.parametrize("noise", [None, "estimate"])
@pytest.mark.parametrize("copied", [False, True])
def test_plain_objects_as_options_in_a_warm_start(copied, noise):
    options = [Material(cost if copied else None) for cost in (1, 2, 3)]
    old = run(with_options(options), MEI(), 12).pop
    res = run(with_options(options), MEI(sampling=copy.deepcopy(old) if copied else old, noise=noise), 2)
    assert [x["material"] for x in res.pop.get("X")[:12]] == [x["material"] for x in old.get("X")]
    assert "initial" not in res.pop.get("phase") and res.best.X["material"] is options[0]


def test_copies_of_options_that_cannot_be_told_apart_are_refused():
    options = [Material(), Material()]
    old = copy.deepcopy(run(with_options(options), MEI(), 4).pop)
    with pytest.raises(ValueError, match=r"sampling:.*copy of an option of 'material'"):
        run(with_options(options), MEI(sampling=old), 2)


@pytest.mark.parametrize("obstacle", [None, lambda: 0, threading.Lock()])
def test_an_error_travels_with_its_partial_result(obstacle):
    def f(x):
        if len(problem.calls) > 3:
            raise OSError("mesh failed")
        return bowls(x)

    problem = Custom(f, handle=obstacle)
    with pytest.raises(OSError) as caught:
        run(problem, MEI(R_BOWLS), 8, callback=lambda _: None)
    arrived = pickle.loads(pickle.dumps(caught.value))
    assert (
        str(arrived) == "mesh failed"
        and len(arrived.partial_result.pop) == len(arrived.partial_result.to_frame()) == 3
    )
