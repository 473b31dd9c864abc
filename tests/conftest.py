import gc
import os
import tempfile
import time

import pytest
from hypothesis import HealthCheck, settings

from tests.support.chromium import launch_options
from tests.support.postgresql import PostgreSQL
from tests.support.quick import cut_corners
from tests.support.sites import AP

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

cut_corners()

_IN_MEMORY = "/dev/shm"
# Few tests that take long. Begun last, they would leave the other worker idle.
_FIRST = ("tests/test_upgrade", "tests/test_installation", "tests/interop", "tests/demo")


def pytest_configure():
    """Syncs cost nothing in memory. A run needs about a gigabyte, and starts programs there."""
    if "TMPDIR" not in os.environ and os.access(_IN_MEMORY, os.W_OK):
        disk = os.statvfs(_IN_MEMORY)
        if disk.f_bavail * disk.f_frsize > 4 * 2**30 and not disk.f_flag & os.ST_NOEXEC:
            tempfile.tempdir = _IN_MEMORY


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(_FIRST))


def pytest_collection_finish():
    """Spares each later garbage collection a walk through all that has been imported."""
    gc.collect()
    gc.freeze()


def pytest_sessionfinish(session):
    """With NO_SKIPS set, as in CI, a missing peer is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("NO_SKIPS") and reporter.stats.get("skipped"):
        reporter.write_line("\nNO_SKIPS is set, and tests were skipped.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture
def ap(tmp_path):
    return AP(tmp_path / "site")


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSQL.started() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def each_database(request, monkeypatch):
    """Runs a test once on each database, for all the sites that it makes."""
    if request.param == "postgresql":
        monkeypatch.setattr(AP, "new_sites_on", request.getfixturevalue("postgresql"))
    return request.param


@pytest.fixture
def http_ap(tmp_path):
    return AP.to_be_served(tmp_path / "site")


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    options = launch_options()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(**options)
        yield browser
        browser.close()


@pytest.fixture
def skip_days(monkeypatch):
    def skip(days):
        clock = time.time
        monkeypatch.setattr(time, "time", lambda: clock() + days * 86400)

    return skip
