"""A request in a known template fares as it would if read in full. tests/fuzz has odd spellings."""

from dataclasses import replace
from unittest import mock

import pytest

from satosa_plugins.errors import BadMessage, StaleMessage, TurnedAway, UnknownPeer
from satosa_plugins.saml import bindings, service_requests, xml
from satosa_plugins.saml.metadata_reader import read_metadata
from satosa_plugins.saml.peers import Peers
from satosa_plugins.saml.service_requests import ServiceRequests
from satosa_plugins.saml.verification import Verifier
from tests.support import xml_security
from tests.support.peers import PERSISTENT, SP, instant
from tests.support.xml_security import key

SSO = "https://ap.example/idp/sso/redirect"
CONTEXT = (
    "<samlp:RequestedAuthnContext><saml:AuthnContextClassRef>urn:a</saml:AuthnContextClassRef>"
    "</samlp:RequestedAuthnContext>"
)


class Desk:
    def __init__(self, must_be_signed=False):
        self.sp, self.peers = SP(), Peers()
        self.trust(self.sp)
        verifier = Verifier("https://ap.example/idp", [], 180)
        self.requests = ServiceRequests(verifier, self.peers, must_be_signed=must_be_signed)

    def trust(self, sp, **changes):
        self.peers.__init__()
        for peer in read_metadata(sp.metadata().encode(), "test") if sp else ():
            self.peers.add(replace(peer, **changes))

    def send(self, request=None, signer=None, relay_state="here", at=SSO):
        query = self.sp.query(
            self.sp.request(SSO) if request is None else request, relay_state, signer
        )
        message = bindings.read_redirect(query, "SAMLRequest", 100_000)
        with mock.patch.object(xml, "parse", wraps=xml.parse) as parse:
            received = self.requests.read(message, at)
        self.was_parsed = parse.called
        return received


@pytest.fixture
def desk():
    return Desk()


@pytest.mark.parametrize("signer", [None, key("sp")])
def test_a_second_request_is_not_parsed_and_has_its_own_values(desk, signer):
    def request(**values):
        return desk.sp.request(SSO, PERSISTENT, CONTEXT, ForceAuthn="true", **values)

    first = desk.send(request(), signer)
    assert desk.was_parsed
    first.request.demands.context_classes.append("urn:added by a plugin")
    for relay_state in ("there", "elsewhere"):
        second = request(IssueInstant=instant(-100))
        again = desk.send(second, signer, relay_state)
        assert not desk.was_parsed
        assert again == Desk().send(second, signer, relay_state)
        again.request.demands.context_classes.clear()


@pytest.mark.parametrize(
    ("values", "refusal"),
    [
        ({"IssueInstant": instant(-3600)}, StaleMessage),
        ({"IssueInstant": instant(86400)}, StaleMessage),
        ({"IssueInstant": "2026-02-30T10:00:00Z"}, BadMessage),
        ({"IssueInstant": instant().replace("T", " ")}, BadMessage),
        ({"ID": "_" * 257}, BadMessage),
        ({"ID": "a b"}, BadMessage),
    ],
)
def test_the_two_values_are_checked_each_time(desk, values, refusal):
    desk.send()
    with pytest.raises(refusal):
        desk.send(desk.sp.request(SSO, **values))


def test_an_id_may_not_repeat_one_in_the_constant_part(desk):
    def request(**values):
        made = desk.sp.request(SSO, **values)
        made[0].set("{http://www.w3.org/XML/1998/namespace}id", "_taken")
        return made

    desk.send(request())
    with pytest.raises(BadMessage):
        desk.send(request(ID="_taken"))


def test_the_signature_is_checked_each_time():
    desk = Desk(must_be_signed=True)
    desk.send(signer=key("sp"))
    with pytest.raises(BadMessage, match="does not verify"):
        desk.send(signer=key("idp"))
    with pytest.raises(BadMessage, match="is not signed"):
        desk.send()


def test_a_template_that_passed_unsigned_needs_its_destination_once_signed(desk):
    desk.send(desk.sp.request(None))
    with pytest.raises(BadMessage, match="Destination"):
        desk.send(desk.sp.request(None), key("sp"))


def test_a_template_counts_only_where_it_was_accepted(desk):
    desk.send()
    with pytest.raises(BadMessage, match="Destination"):
        desk.send(at="https://ap.example/idp/mirror/a/sso/redirect")


def test_an_enveloped_signature_is_never_part_of_a_template(desk):
    request = desk.sp.request(SSO)
    xml_security.sign(request, key("sp"))
    desk.send(request)
    request.set("IssueInstant", instant(-60))
    with pytest.raises(BadMessage, match="does not verify"):
        desk.send(request)


@pytest.mark.parametrize(
    ("sp", "changes", "refusal"),
    [
        (None, {}, UnknownPeer),
        (SP(), {"valid_until": 1}, UnknownPeer),
        (SP(), {"turned_away": "not admitted"}, TurnedAway),
        (SP(), {"endpoints": ()}, UnknownPeer),
        (SP(flags='AuthnRequestsSigned="true"'), {}, BadMessage),
    ],
)
def test_new_metadata_counts_at_once(desk, sp, changes, refusal):
    desk.send()
    desk.trust(desk.sp)
    desk.send()
    assert not desk.was_parsed
    desk.trust(sp, **changes)
    with pytest.raises(refusal):
        desk.send()


@pytest.mark.parametrize(
    "parts",
    [
        {"subject": "<saml:Subject><saml:NameID>someone</saml:NameID></saml:Subject>"},
        {"subject": '<samlp:Extensions><a xmlns="urn:a">someone</a></samlp:Extensions>'},
        {"body": "<!-- someone -->"},
        {"xmlns:a": "urn:a", "a:login_hint": "someone"},
        {"Destination": f"{SSO}?idphint=urn:idp"},
        {
            "body": '<samlp:Scoping><samlp:IDPList><samlp:IDPEntry ProviderID="urn:idp"/>'
            "</samlp:IDPList></samlp:Scoping>"
        },
        {"body": '<samlp:NameIDPolicy SPNameQualifier="urn:another"/>'},
        {"ProviderName": "x" * service_requests.MAX_TEMPLATE_BYTES},
    ],
)
def test_a_template_is_not_kept_if_it_names_anyone_is_refused_or_is_long(desk, parts):
    first, second = (desk.send(desk.sp.request(SSO, **parts)) for _ in range(2))
    assert desk.was_parsed
    assert (second.idps, bool(second.refusal)) == (first.idps, bool(first.refusal))


def test_only_so_many_templates_are_kept(desk, monkeypatch):
    monkeypatch.setattr(service_requests, "MAX_TEMPLATES", 3)
    for name in "abcda":
        desk.send(desk.sp.request(SSO, ProviderName=name))
        assert desk.was_parsed
