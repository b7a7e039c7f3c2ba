"""Whatever options are combined, the promises hold. tests/combinations/world.py draws them and judges."""

import pytest

from tests.combinations.kinds import check


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.long(but=8)
def test_python_runs(seed, tmp_path):
    check("python", seed, tmp_path)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.long(but=4)
def test_tables(seed, tmp_path):
    check("table", seed, tmp_path)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.long(but=2)
def test_solver_studies(seed, tmp_path):
    check("solver", seed, tmp_path)
