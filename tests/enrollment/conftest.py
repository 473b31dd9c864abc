import pytest

from tests.support.enrollment import Sites


@pytest.fixture
def sites(tmp_path):
    return Sites(tmp_path)


@pytest.fixture
def person(sites):
    return sites.person()
