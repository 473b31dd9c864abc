"""What PostgreSQL sees of logins that need more than a hashedID. docs/sizing.md has the counts."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from satosa_plugins.communities import exchange
from satosa_plugins.communities.issuer import OPERATOR
from satosa_plugins.errors import Unavailable
from satosa_plugins.site.background import Chores
from tests.support.account import Account
from tests.support.communities import Member, Network, provider_of
from tests.support.oidc import Client
from tests.support.peers import PAIRWISE
from tests.support.relay import Relay
from tests.support.sites import AP
from tests.support.source import IS_MEMBER_OF, Source, source_settings

WIDE_LOCK = b"pg_advisory_xact_lock(7309471)"


@pytest.fixture
def trips(postgresql, monkeypatch):
    """Moves sites to PostgreSQL, and gives the round trips that a step takes at each."""
    monkeypatch.setattr(Chores, "keep_going", lambda _: None)
    relays = {}

    def of(step, *sites):
        for site in sites:
            if site not in relays:
                site.move_to(postgresql)
                relays[site] = relay = stack.enter_context(Relay.to(postgresql.port))
                site.configure("site.yaml", database=relay.in_place_of(site.postgresql_url))
                assert site.application
                # Each start takes it, which shows that it would be seen.
                assert any(WIDE_LOCK in each for each in relay.exchanges)
                step()
        with ExitStack() as watching:
            seen = [watching.enter_context(relays[site].watching()) for site in sites]
            step()
        assert not any(WIDE_LOCK in each for exchanges in seen for each in exchanges)
        return [*map(len, seen)]

    with ExitStack() as stack:
        yield of


def test_openid_connect(tmp_path, trips):
    ap = AP(tmp_path / "site", roles=("proxy", "oidc"))
    client = Client(ap)
    assert trips(client.code, ap) == [3]
    assert trips(client.login, ap) == [5]


@pytest.mark.parametrize(("max_age", "expected"), [(3600, 4), (0, 8)])
def test_a_delegated_attribute(tmp_path, trips, max_age, expected):
    ap = AP(tmp_path / "site", roles=("proxy", "delegation"))
    wanted = {"delegated": {"isMemberOf": "required"}}
    ap.configure("pseudonyms.yaml", services={ap.sp.entity_id: wanted})
    with Source().started() as source:
        settings = source_settings(ap, "society", source.url, max_age=max_age)
        ap.configure("delegation.yaml", sources={"society": settings})
        Account(ap).link(source)
        Account(ap).approve()

        def log_in():
            assert ap.login().attributes[IS_MEMBER_OF]

        assert trips(log_in, ap) == [expected]
        Account(ap).approve("society:nothing")
        assert "SAMLResponse" not in Account(ap).to_service().text


def test_a_community(tmp_path, trips, monkeypatch, skip_days):
    network = Network(tmp_path)
    monkeypatch.setattr(exchange, "exchange", network.exchange)
    network.bind()
    host, visitor, local = network.host, Member(network.home), Member(network.host, "local")
    for member in (visitor, local):
        member.join(network.invite())

    def entering(member):
        return lambda: host.receive(member.visit(host)).attributes[IS_MEMBER_OF]

    # One of them is for the page on which a provider is chosen.
    assert trips(entering(local), host) == [5]
    assert trips(entering(visitor), host, network.home) == [8, 15]
    trips(entering(visitor), network.issuer)
    skip_days(2)
    network.calls.clear()
    assert all(trips(entering(visitor), *network.sites))
    assert [kind for _, kind, _ in network.calls].count("renew") == 2
    Member(host, "local").post("/communities", "leave", community=network.value)
    assert "you hold no token" in local.visit(host).text


def test_a_wrong_guess_of_the_account_costs_only_round_trips(tmp_path, trips):
    ap = AP(tmp_path / "site", roles=("proxy", "delegation"))
    wanted = {"delegated": {"isMemberOf": "required"}}
    ap.configure("pseudonyms.yaml", services={ap.sp.entity_id: wanted})
    with Source().started() as source:
        ap.configure(
            "delegation.yaml", sources={"society": source_settings(ap, "society", source.url)}
        )
        Account(ap).link(source)
        Account(ap).approve()

        def log_in_with_a_better_id():
            answer = ap.login(attributes={PAIRWISE: ["better@uni.example"]})
            assert answer.attributes[IS_MEMBER_OF]

        assert trips(log_in_with_a_better_id, ap) == [6]


def test_nothing_that_was_read_ahead_outlasts_a_call_to_the_issuer(
    tmp_path, trips, monkeypatch, skip_days
):
    network = Network(tmp_path)
    monkeypatch.setattr(exchange, "exchange", network.exchange)
    host, local = network.bind().host, Member(network.host, "local")
    local.join(network.invite())
    trips(lambda: host.receive(local.visit(host)), host)
    skip_days(2)
    elsewhere = provider_of(host).wallet
    elsewhere.usable(OPERATOR, network.value)

    def end_the_services_token():
        elsewhere.upkeep()
        assert elsewhere.give_up(OPERATOR, network.value)

    def fail_meanwhile(*_call):
        network.meddle = lambda _url, body, send: send(body)
        with ThreadPoolExecutor() as pool:
            pool.submit(end_the_services_token).result()
        raise Unavailable("timed out")

    network.meddle = fail_meanwhile
    assert "own token is not valid" in local.visit(host).words
