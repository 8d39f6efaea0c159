import pytest

from reports.browsing import Reader, chromium


@pytest.fixture(scope="module")
def browser():
    """Not kept for the session: Playwright cannot be started twice in one thread, and other tests start it too."""
    with chromium() as launched:
        yield launched


@pytest.fixture
def reader(browser):
    tab = Reader(browser)
    yield tab
    tab.close()
    assert not tab.faults
