"""pymoo's equality constraints H."""

import shutil

import numpy as np
import pytest
from pymoo.core.population import Population

from pymoo_mei import EHI, MEI, QMEI, JournalError, read_journal
from tests.helpers import DATA, Custom, bowls, run

VERSION_5 = DATA / "journal_v5.jsonl"
R = [0.2, 0.25]


def circle(x):
    return x @ x - 0.6


def problem():
    return Custom(g=lambda x: x[0] - 0.9, h=circle)


@pytest.mark.parametrize("algorithm", [MEI(R), QMEI(R, batch_size=2), MEI(), EHI()])
def test_an_equality_is_met_within_pymoos_tolerance(algorithm):
    res = run(problem(), algorithm, 20)
    assert res.reached is not False and res.opt.get("feas").all()
    np.testing.assert_array_equal(res.H[:, 0], [circle(x) for x in res.X])
    frame = res.to_frame()
    np.testing.assert_array_equal(frame.feasible, (frame.H0.abs() <= 1e-4) & (frame.G0 <= 0))
    np.testing.assert_array_equal(frame.feasible, res.pop.get("feas"))


def test_predictions_keep_its_sign():
    res, X = run(problem(), MEI(R), 16), np.array([[0.4, 0.4], [0.7, 0.7]])
    median, low, high = res.predict(X)
    np.testing.assert_allclose(median[:, 3], [-0.28, 0.38], atol=0.02)
    assert (low <= median).all() and (median <= high).all() and res.importance().shape == (4, 2)


def test_a_tolerance_of_a_ten_millionth_of_the_range_is_met():
    assert run(Custom(h=lambda x: 1e3 * (np.sin(2 * x[0]) - x[1] ** 2)), MEI([9, 9]), 30).reached


def test_it_is_kept_by_the_journal_a_frame_and_a_population(path):
    whole = run(problem(), MEI(R, journal=path), 10)
    np.testing.assert_array_equal(read_journal(path).get("H"), whole.pop.get("H"))
    for old in (whole.to_frame(), whole.pop):
        np.testing.assert_array_equal(
            run(problem(), MEI(R, sampling=old), 1).pop.get("H")[:10], whole.pop.get("H")
        )
    with pytest.raises(JournalError, match="n_eq_constr is 1"):
        run(Custom(g=lambda x: x[0] - 0.9), MEI(R, journal=path), 12)


def test_a_journal_of_version_5_resumes(path):
    shutil.copy(VERSION_5, path)
    res = run(solver := problem(), MEI(R, journal=path), 8)
    assert len(solver.calls) == 2
    np.testing.assert_allclose(res.pop.get("H")[:, 0], [circle(x) for x in res.pop.get("X")])


def test_ask_and_tell_needs_it_and_can_correct_it():
    algorithm = MEI([9, 9]).setup(Custom(h=circle), seed=1)
    design = algorithm.ask(1)
    with pytest.raises(ValueError, match="H must hold 1 numbers"):
        algorithm.tell(design.set(F=[bowls(design[0].X)]))
    algorithm.tell(design.set(H=[[0.5]]))
    assert not algorithm.result().reached
    algorithm.correct(design[0], H=[-5e-5])
    assert algorithm.result().reached


def test_related_results_may_lack_it():
    X = np.random.default_rng(0).random((12, 2))
    related = Population.new(X=X, F=np.array(list(map(bowls, X))))
    assert run(Custom(h=circle), MEI(R, related=related), 20).reached
