import pytest

from tests.studies.browser import chromium


@pytest.fixture(scope="module")
def browser():
    """It starts before a test's own TMPDIR is set, whose path is too long for Chromium's socket."""
    with chromium() as found:
        yield found
