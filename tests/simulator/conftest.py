"""One browser for all the simulator's tests."""

import pytest

from benchmarks.browser import CHROMIUM, chromium


@pytest.fixture(scope="session")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with chromium() as started:
        yield started


@pytest.fixture
def show(browser, tmp_path):
    """Give what writes a fit's page and opens it. A script's error, or a request, fails the test."""

    def write_and_open(fit, width=1280, **options):
        path = fit.simulator(tmp_path / "market.html", **options)
        browser.open(path, width=width)
        return path

    yield write_and_open
    assert browser.heard("Runtime.exceptionThrown") == []
    addresses = [event["request"]["url"] for event in browser.heard("Network.requestWillBeSent")]
    assert [one for one in addresses if not one.endswith("market.html") and one != "data:,"] == []
