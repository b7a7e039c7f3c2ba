import gc
import os
import signal
import tempfile
from collections import defaultdict

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="add the fault schedules, sweeps and slowest cases")


def pytest_configure(config):
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in the background; children would inherit that
        signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "long(but=0): runs only with --long, but for that many of its cases")
    examples = 40 if config.getoption("long") else 6
    settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=examples)
    settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    gc.freeze()  # or each collection of garbage would walk through all the libraries
    if config.getoption("long"):
        return
    cases, left_out = defaultdict(list), set()
    for item in (item for item in items if item.get_closest_marker("long")):
        cases[item.function].append(item)
    for each in cases.values():
        count = each[0].get_closest_marker("long").kwargs.get("but", 0)
        left_out |= set(each) - {each[i * len(each) // count] for i in range(count)}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, request):
    """Rescue journals land in the test's own folders, and child processes can import the tests."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())  # so that no child lists the fonts again
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath), prepend=os.pathsep)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def dask_client(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def browser():
    """It starts before a test's own TMPDIR is set, whose path is too long for Chromium's socket."""
    from tests.report.browser import chromium

    with chromium() as found:
        yield found
