import multiprocessing
import os
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.parallelization import (
    DaskParallelization,
    JoblibParallelization,
    StarmapParallelization,
)

from pymoo_mei import EHI, MEI, QMEI, read_journal
from pymoo_mei.problems import P1
from tests.helpers import (
    R_BOWLS,
    R_P1,
    Custom,
    answer,
    bowls,
    n_distinct,
    run,
    slow_bowls,
    wait_for,
)


def started(algorithm, budget=200):
    algorithm.setup(P1(), termination=("n_eval", budget), seed=1)
    algorithm.tell(answer(P1(), algorithm.ask()))
    return algorithm


def test_ask_and_tell_with_f_set_by_hand_equals_minimize():
    algorithm = started(QMEI(R_P1), 19)
    while algorithm.has_next():
        algorithm.tell(answer(P1(), algorithm.ask()))
    assert algorithm.evaluator.n_eval == 19 and len(algorithm.ask()) == 0
    np.testing.assert_array_equal(algorithm.pop.get("X"), run(P1(), QMEI(R_P1), 19).pop.get("X"))


@pytest.mark.parametrize("algorithm", [MEI(R_P1), MEI(), MEI(R_P1, strategy="paper"), EHI()])
def test_asking_again_gives_other_designs(algorithm):
    started(algorithm)
    assert [len(algorithm.ask(n)) for n in (None, None, 32)] == [1, 1, 32]
    assert n_distinct(algorithm.pending) == 34
    assert np.abs(algorithm.pending[0].X - algorithm.pending[1].X).max() > 1e-3


def test_asking_beyond_the_initial_design_before_any_result():
    algorithm = MEI(R_P1, n_initial=8).setup(P1(), seed=1)
    assert [len(algorithm.ask(n)) for n in (3, None, None, 60)] == [3, 5, 1, 60]
    assert n_distinct(algorithm.pending) == 69


def test_results_late_in_part_out_of_order_rounded_and_unasked():
    algorithm = started(MEI(R_P1))
    first, second = answer(P1(), algorithm.ask(3)), algorithm.ask(2)
    algorithm.tell(answer(P1(), Population.new(X=second.get("X")[::-1].round(6))))
    algorithm.tell(first[2])
    algorithm.tell(first[2])
    with pytest.warns(UserWarning, match=r"near no pending design.*Still pending \(2\)"):
        algorithm.tell(answer(P1(), Population.new(X=[[0.6, 0.6]])))
    assert list(algorithm.pending) == list(first[:2]) and algorithm.evaluator.n_eval == 8
    assert algorithm.pop[-1].get("phase") == "given"
    algorithm.tell()
    assert len(algorithm.pending) == 0 and len(algorithm.result().pop) == 10


def test_pending_designs_hold_budget_until_abandoned():
    algorithm = started(MEI(R_P1, n_initial=8), 11)
    asked = algorithm.ask(5)
    with pytest.warns(UserWarning, match=r"no design to give.*\(3\).*abandon") as caught:
        assert len(asked) == 3 and len(algorithm.ask()) == len(algorithm.ask()) == 0
    assert len(caught) == 1
    algorithm.abandon(asked[1])
    assert len(algorithm.ask(5)) == 1
    with pytest.raises(ValueError, match="not pending"):
        algorithm.abandon(algorithm.pop[0])
    assert len(algorithm.run().pop) == 11


def test_a_bad_tell_changes_nothing():
    algorithm = started(QMEI(R_P1))
    asked = algorithm.ask()
    answer(P1(), asked[:3])
    with pytest.raises(ValueError, match="has no F"):
        algorithm.tell(asked)
    with pytest.raises(TypeError, match="Population"):
        algorithm.tell(np.ones((4, 2)))
    assert len(algorithm.pending) == 4
    asked[3].F = None
    algorithm.tell(asked)
    assert algorithm.pop.get("failed").tolist() == [False] * 7 + [True]


def test_ask_before_setup():
    with pytest.raises(RuntimeError, match="setup"):
        MEI().ask()


def assert_parallel_run_equals_serial(runner, tmp_path):
    problem, path = Custom(slow_bowls, elementwise_runner=runner), tmp_path / "run.jsonl"
    res, serial = run(problem, QMEI(R_BOWLS, journal=path), 14), run(Custom(), QMEI(R_BOWLS), 14)
    np.testing.assert_array_equal(res.pop.get("F"), serial.pop.get("F"))
    np.testing.assert_array_equal(read_journal(path).get("failed"), [False] * 14)
    np.testing.assert_array_equal(
        run(problem, QMEI(R_BOWLS, journal=path), 14).pop.get("F"), serial.pop.get("F")
    )
    assert problem.elementwise_runner is runner
    return set(res.pop.get("pid"))


@pytest.mark.long
def test_process_pool(tmp_path):
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert os.getpid() not in assert_parallel_run_equals_serial(
            StarmapParallelization(pool.starmap), tmp_path
        )


@pytest.mark.long
def test_joblib(tmp_path):
    assert os.getpid() not in assert_parallel_run_equals_serial(JoblibParallelization(2), tmp_path)


@pytest.mark.long
def test_dask(dask_client, tmp_path):
    workers = assert_parallel_run_equals_serial(DaskParallelization(dask_client), tmp_path)
    assert len(workers) == 2 and os.getpid() not in workers


def test_an_unknown_runner_gets_whole_batches(tmp_path):
    sizes = []
    assert_parallel_run_equals_serial(lambda f, X: sizes.append(len(X)) or [f(x) for x in X], tmp_path)
    assert sizes == [4, 4, 4, 2]


def test_a_parallel_batch_is_journalled_before_its_slowest_member_ends(tmp_path):
    path = tmp_path / "run.jsonl"

    def straggler(x):
        if x[0] == 0:
            wait_for(lambda: path.read_text().count('"result"') == 2, 20)
        return bowls(x)

    with ThreadPool(3) as pool:
        problem = Custom(straggler, elementwise_runner=StarmapParallelization(pool.starmap))
        res = run(problem, MEI(sampling=[[0, 0], [0.5, 0], [1, 1]], journal=path), 3)
    assert read_journal(path)[-1].X[0] == 0 == res.pop[0].X[0]


def test_rounding_x_repeats_nothing_and_discards_nothing():
    problem = Custom(n_var=3, xl=np.array([0, 2 / 3, 1 / 3]), xu=np.array([1, 1, 1 / 3]))
    algorithm = MEI([0.4, 0.2]).setup(problem, termination=("n_eval", 16), seed=1)
    for _ in range(16):
        X = np.floor(algorithm.ask(1).get("X") * 1e6) / 1e6
        algorithm.tell(answer(problem, Population.new(X=X)))
    res = algorithm.result()
    assert not algorithm.has_next() and n_distinct(res.pop) == 16
    assert res.reached and res.X[:, 1].min() < 2 / 3


def test_a_retried_design_is_a_new_evaluation():
    algorithm = started(MEI(R_P1))
    asked = algorithm.ask().set("F", [np.nan])
    algorithm.tell(asked)
    algorithm.tell(answer(P1(), asked))
    assert algorithm.pop[-2:].get("failed").tolist() == [True, False]
    assert np.isnan(algorithm.pop[-2].F).all() and algorithm.evaluator.n_eval == 6


def test_has_next_is_false_as_soon_as_a_discrete_space_is_used_up():
    problem = Custom(xu=2, vtype=int)
    algorithm = QMEI().setup(problem, termination=("n_eval", 20), seed=1)
    while algorithm.has_next():
        asked = algorithm.ask()
        assert len(asked)
        last = algorithm.tell(answer(problem, asked))
    assert len(last.pop) == 9 and last.algorithm is algorithm
