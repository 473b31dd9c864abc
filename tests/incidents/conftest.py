import time

import pytest

from tests.support.incidents import Parties


@pytest.fixture
def parties(ap):
    return Parties(ap)


@pytest.fixture
def skip_days(monkeypatch):
    def skip(days):
        clock = time.time
        monkeypatch.setattr(time, "time", lambda: clock() + days * 86400)

    return skip
