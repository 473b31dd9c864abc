import pytest

from satosa_plugins.communities import exchange
from tests.support.communities import Member, Network


@pytest.fixture
def network(tmp_path, monkeypatch):
    network = Network(tmp_path)
    monkeypatch.setattr(exchange, "exchange", network.exchange)
    return network


@pytest.fixture
def member(network):
    """At `home`, in a community of `issuer`'s that the SP at `host` is bound to."""
    network.bind()
    person = Member(network.home)
    assert "You are a member" in person.join(network.invite("visitor")).text
    return person
