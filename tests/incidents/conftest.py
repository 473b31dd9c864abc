import pytest

from tests.support.incidents import Parties


@pytest.fixture
def parties(ap):
    return Parties(ap)
