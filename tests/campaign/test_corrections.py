import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.optimize import minimize
from pymoo.util.archive import MultiObjectiveArchive

from pymoo_mei import MEI, read_journal
from tests.helpers import R_BOWLS, Custom, answer, bowls, is_locked, mixed, mixed_vars, run

X = np.random.default_rng(0).random((8, 2))


def told(F, **options):
    algorithm = MEI(R_BOWLS, **options).setup(Custom(), termination=("n_eval", 20), seed=1)
    algorithm.tell(Population.new(X=X[: len(F)], F=F))
    return algorithm


def test_after_a_correction_the_run_is_as_if_the_typo_had_never_been(path):
    F = np.array([bowls(x) for x in X])
    typo = told(
        F * np.where(np.arange(8) == 2, -1, 1)[:, None], journal=path, archive=MultiObjectiveArchive()
    )
    assert typo.line_uncertainty is not None and typo.result().F.min() < 0
    typo.correct(typo.pop[2], F=F[2])
    assert typo.evaluator.n_eval == 8 and typo.result().F.min() > 0 < typo.archive.get("F").min()
    np.testing.assert_array_equal(read_journal(path).get("F"), F)
    np.testing.assert_array_equal(typo.ask().get("X"), told(F).ask().get("X"))


def test_after_a_retraction_the_run_knows_nothing_of_the_result(path):
    F = np.array([bowls(x) for x in X])
    algorithm = told(F, journal=path)
    algorithm.retract(X[7].round(6))
    assert algorithm.evaluator.n_eval == 7
    np.testing.assert_array_equal(read_journal(path).get("X"), X[:7])
    np.testing.assert_array_equal(algorithm.ask().get("X"), told(F[:7]).ask().get("X"))


def test_a_finished_run_can_be_amended_and_resumed(path):
    problem = Custom(mixed, lambda x: x["n"] - 7, vars=mixed_vars())
    res = run(problem, MEI(journal=path), 12)
    algorithm, stored = res.algorithm, read_journal(path)
    algorithm.correct(stored[0], G=[5])
    algorithm.correct(stored[1].X, F=np.nan)
    assert not algorithm.has_next() and not is_locked(path)
    algorithm.retract(stored[2])
    assert algorithm.has_next()
    algorithm.finalize()
    again = run(problem, MEI(journal=path, sampling=stored), 12)
    assert len(problem.calls) == 13 and len(again.pop) == 12
    assert again.pop[0].G == [5] and not again.pop[0].feas and again.pop[1].get("failed")
    np.testing.assert_array_equal(again.pop[0].F, stored[0].F)


def test_a_failure_can_be_given_its_result(path):
    def broken(x):
        raise OSError

    with pytest.warns(UserWarning, match="Skipping"):
        algorithm = run(Custom(broken, sum), MEI(on_error="skip", journal=path), 1).algorithm
    with pytest.raises(ValueError, match="Pass G= too"):
        algorithm.correct(algorithm.pop[0], F=[1, 2])
    algorithm.correct(algorithm.pop[0], F=[1, 2], G=[-1])
    for each in (algorithm.result().best, read_journal(path)[0]):
        assert each.feas and each.get("failed", "error") == (False, None)


def test_amendments_of_a_warm_start_hold_after_resuming(path):
    old = answer(Custom(), Population.new(X=X))
    algorithm = MEI(sampling=old, journal=path).setup(Custom())
    algorithm.correct(X[0], F=[7, 7])
    algorithm.correct(X[0], F=[8, 8])
    algorithm.retract(old[1])
    assert old[0].F.tolist() == bowls(X[0])
    pop = MEI(sampling=old, journal=path).setup(Custom()).pop
    assert pop[0].F.tolist() == [8, 8] and pop.get("X").tolist() == np.delete(X, 1, axis=0).tolist()
    assert len(MEI(journal=path).setup(Custom()).pop) == len(read_journal(path)) == 0


def test_amending_in_a_callback_neither_prolongs_the_run_nor_stays_in_the_archive():
    def amend(algorithm):
        algorithm.correct(algorithm.pop[-1], F=[-99, -99])
        algorithm.retract(algorithm.pop[-1])

    problem, algorithm = Custom(), MEI(n_initial=4, archive=MultiObjectiveArchive())
    res = minimize(problem, algorithm, ("n_gen", 2), callback=amend, seed=1)
    assert (len(problem.calls), len(res.pop)) == (5, 3) and res.archive.get("F").min() > 0


def test_repeats_are_told_apart_by_their_results():
    algorithm = MEI(noise="estimate").setup(Custom())
    algorithm.tell(Population.new(X=X[[0, 0, 1]], F=[[1, 1], [2, 2], [3, 3]]))
    with pytest.raises(ValueError, match="has 2 results"):
        algorithm.retract(X[0])
    algorithm.retract(algorithm.pop[0].copy())
    assert algorithm.pop.get("F")[:, 0].tolist() == [2, 3]
    algorithm.retract(algorithm.result().best)
    assert len(algorithm.pop) == 1


@pytest.mark.parametrize(
    ("design", "values", "message"),
    [
        ([0.5, 0.5], {"F": [1, 1]}, "has no result"),
        ([0.5], {"F": [1, 1]}, "needs 2 finite values"),
        (X[0], {}, "needs F=, G= or both"),
        (X[0], {"F": [1, 2, 3]}, "F must hold 2"),
        (X[0], {"G": [1]}, "n_ieq_constr=0"),
    ],
)
def test_a_bad_correction_changes_nothing(path, design, values, message):
    algorithm = told(np.ones((2, 2)), journal=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        algorithm.correct(design, **values)
    assert path.read_bytes() == before and (algorithm.pop.get("F") == 1).all()
