"""Journals that cannot be written, synced or locked."""

import errno
import fcntl
import os
import signal
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from pymoo_mei import MEI, JournalError, minimize_async, read_journal
from tests.helpers import Custom, answer, bowls, is_locked, run


def full():
    raise OSError(errno.ENOSPC, "No space left on device")


def interrupted():
    raise KeyboardInterrupt


@pytest.fixture
def failing(monkeypatch, path):
    """While `fault` is set, it strikes once the data are in the file: the journal's, or with `all` any."""

    class Disk:
        fault, all = None, False

    def fsync(descriptor, plain=os.fsync):
        if Disk.fault and (Disk.all or os.path.samestat(os.fstat(descriptor), path.stat())):
            Disk.fault()
        plain(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    return Disk


def rescues(path):
    return list(path.parent.glob("pymoo-mei-*.jsonl"))


@contextmanager
def file_size_limit(size):
    import resource

    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, old[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, old)


@pytest.mark.parametrize("fault", [full, interrupted, 0, 30, 400])
@pytest.mark.filterwarnings("error")
def test_a_tell_that_is_not_durable_does_not_count_and_a_second_works(path, failing, fault):
    algorithm = MEI(journal=path, n_initial=8).setup(Custom(), termination=("n_eval", 16), seed=1)
    asked, before = answer(Custom(), algorithm.ask()), path.read_bytes()
    failing.fault = fault if callable(fault) else None
    room = 10**9 if callable(fault) else len(before) + fault
    with pytest.raises((OSError, KeyboardInterrupt), match="Tell them again"), file_size_limit(room):
        algorithm.tell(asked)
    assert path.read_bytes() == before and (len(algorithm.pop), len(algorithm.pending)) == (0, 8)
    failing.fault = None
    algorithm.tell(asked)
    assert len(algorithm.run().pop) == len(read_journal(path)) == 16


def test_ctrl_c_inside_a_write_waits_for_it(path, failing):
    algorithm = MEI(journal=path).setup(Custom(), termination=("n_eval", 16), seed=1)
    asked = answer(Custom(), algorithm.ask())
    failing.fault, old = lambda: signal.raise_signal(signal.SIGINT), signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            algorithm.tell(asked)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, old)
    failing.fault = None
    algorithm.tell(asked)
    assert len(algorithm.pop) == len(read_journal(path)) == 4


def run_into(fault, path, failing):
    """Two results are written. Then the disk fails, with three evaluations running."""
    problem, all_running = Custom(), threading.Barrier(3, timeout=60)

    def f(x):
        if x[0] > 0.25:
            all_running.wait()
            failing.fault = fault
        return bowls(x)

    problem.f, algorithm = f, MEI(sampling=[[i / 10, 0] for i in range(1, 6)], journal=path)
    with ThreadPoolExecutor(3) as pool, pytest.raises((OSError, KeyboardInterrupt)) as caught:
        minimize_async(problem, algorithm, ("n_eval", 8), n_workers=3, executor=pool)
    assert len(problem.calls) == len(caught.value.partial_result.pop) == 5
    return caught.value


@pytest.mark.parametrize("fault", [full, interrupted])
def test_results_are_saved_elsewhere_and_find_their_way_back(path, failing, fault):
    error = run_into(fault, path, failing)
    (rescue,) = rescues(path)
    assert (len(read_journal(path)), len(read_journal(rescue))) == (2, 5)
    assert f"{path} holds 2 of the 5 results" in str(error) and str(rescue) in str(error)
    with pytest.raises(type(error)):  # while the disk is still full
        run(Custom(), MEI(journal=path), 8)
    failing.fault, problem = None, Custom()
    run(problem, MEI(journal=path), 8)
    assert len(problem.calls) == 3 and len(read_journal(path)) == 8 and not rescues(path)


def test_a_new_run_under_the_same_name_leaves_an_old_rescue_alone(path, failing):
    run_into(full, path, failing)
    failing.fault, problem = None, Custom()
    path.unlink()
    for budget in (1, 5):
        run(problem, MEI(journal=path), budget)
    assert len(problem.calls) == 5 and len(rescues(path)) == 1


def test_when_no_disk_takes_them_the_message_holds_the_results(path, failing):
    failing.all = True
    error = run_into(full, path, failing)
    assert not rescues(path) and "No file took the rest" in str(error)
    assert all(f"[{x}, 0.0]" in str(error) for x in (0.3, 0.4, 0.5))


def test_a_journal_that_someone_else_writes_to_costs_no_result(path):
    def f(x):
        if len(problem.calls) == 3:
            path.write_text(path.read_text() + "\n")
        return bowls(x)

    problem = Custom(f)
    with pytest.raises(JournalError, match=r"holds 2 of the 3 results.*in place of the journal"):
        run(problem, MEI(journal=path), 8)
    assert len(read_journal(rescues(path)[0])) == len(problem.calls) == 3


@pytest.mark.parametrize("only_folders", [True, False])
def test_a_file_system_without_fsync(path, monkeypatch, only_folders):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode) or not only_folders:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    run(Custom(), MEI(journal=path), 4)
    assert len(read_journal(path)) == 4


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(path, monkeypatch, code):
    def flock(*args):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(UserWarning, match="offers no locks"):
        MEI(journal=path).setup(Custom()).ask()
    assert [each.name for each in path.parent.iterdir()] == [path.name]  # no marker to outlive a kill


def test_the_lock_holds_while_results_are_due(path):
    algorithm = MEI(journal=path).setup(Custom(), termination=("n_gen", 1))
    asked = answer(Custom(), algorithm.ask(3))
    algorithm.tell(asked[0])
    assert not algorithm.has_next() and is_locked(path)
    algorithm.tell(asked[1])
    algorithm.abandon(asked[2])
    assert not is_locked(path)
