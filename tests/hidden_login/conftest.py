import pytest

from tests.support.hidden_login import Gateway, HiddenIdP


@pytest.fixture
def idp(tmp_path):
    return HiddenIdP(tmp_path / "idp")


@pytest.fixture
def gateway(tmp_path, idp):
    return Gateway(tmp_path / "gateway", idp)
