import pytest

from tests.support.account import Account
from tests.support.sites import AP
from tests.support.source import Source, source_settings


@pytest.fixture
def society():
    with Source().started() as source:
        yield source


@pytest.fixture
def ap(tmp_path, society):
    site = AP(tmp_path / "site", roles=("proxy", "authority", "delegation"))
    sources = {"society": source_settings(site, "society", society.url, max_age=0)}
    site.configure("delegation.yaml", sources=sources)
    wanted = {"delegated": {"isMemberOf": "optional"}}
    site.configure("pseudonyms.yaml", services={site.sp.entity_id: wanted})
    return site


@pytest.fixture
def member(ap, society):
    """Has linked the society, and approved its attribute for the SP."""
    account = Account(ap)
    assert "Linked" in account.link(society).text
    account.approve()
    return account
