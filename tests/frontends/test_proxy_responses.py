import re
import time
from datetime import datetime

import pytest
from lxml import etree

from satosa_plugins.saml.schema import saml_schema
from tests.support import peers, xml_security
from tests.support.peers import MFA, PERSISTENT, SP, STATUS, UPSTREAM_ID, instant
from tests.support.xml_security import find, key, one


def authn_instant(answer):
    value = one(answer.assertion, "saml:AuthnStatement/@AuthnInstant")
    return datetime.fromisoformat(value).timestamp()


def requested_context(*classes, comparison="exact"):
    refs = "".join(f"<saml:AuthnContextClassRef>{c}</saml:AuthnContextClassRef>" for c in classes)
    return f'<samlp:RequestedAuthnContext Comparison="{comparison}">{refs}</samlp:RequestedAuthnContext>'  # noqa: E501


def test_a_login_yields_a_hashed_id_and_the_pseudonymous_bundle(ap):
    answer = ap.login({"ID": "_mine"})
    assert re.fullmatch("[a-z2-7]{52}", answer.hashed_id)
    assert dict(answer.name_id.attrib) == {
        "Format": PERSISTENT,
        "NameQualifier": "https://ap.example/idp",
        "SPNameQualifier": ap.sp.entity_id,
    }
    assert answer.attributes == {
        peers.PAIRWISE: [f"{answer.hashed_id}@ap.example"],
        peers.AFFILIATION: ["student@uni.example"],
        peers.HOME: ["uni.example"],
        peers.ASSURANCE: ["https://refeds.org/assurance"],
    }
    assert answer.relay_state == "to/page?x=1"
    assert find(answer.response, "//@InResponseTo") == ["_mine", "_mine"]
    assert find(answer.response, "//saml:Audience/text()") == [ap.sp.entity_id]
    saml_schema().assertValid(answer.response)


def test_nothing_of_the_idps_message_reaches_the_sp(ap):
    sent = []
    answer = ap.login(edit=sent.append)
    upstream = find(sent[0], "//@ID | //@SessionIndex | //@InResponseTo | //saml:Issuer/text()")
    assert len(upstream) == 7
    assert [value for value in (*upstream, UPSTREAM_ID) if value in answer.text] == []


def test_nothing_that_names_the_sp_reaches_the_idp(ap):
    scoping = (
        f"<samlp:Scoping><samlp:RequesterID>{ap.sp.entity_id}</samlp:RequesterID></samlp:Scoping>"
    )
    page = ap.send(body=scoping, ProviderName="service", ID="_service", relay_state="service")
    seen = etree.tostring(peers.Asked.from_page(page).request).decode() + page.location
    assert "service" not in seen
    assert page.header("Referrer-Policy") == "no-referrer"


def test_the_assertion_is_encrypted_with_gcm_to_the_first_usable_key(ap):
    ap.trust(ap.idp, SP(encryption_keys=[key("weak", 1024), key("sp-encryption")]))
    answer = ap.login()
    assert find(answer.response, "//xenc:EncryptedData/xenc:EncryptionMethod/@Algorithm") == [
        "http://www.w3.org/2009/xmlenc11#aes256-gcm"
    ]
    assert answer.hashed_id not in etree.tostring(answer.response).decode()
    saml_schema().assertValid(answer.response)
    saml_schema().assertValid(answer.assertion)


def test_an_unusable_encryption_key_never_means_plain_text(ap):
    ap.trust(ap.idp, SP(encryption_keys=[key("weak", 1024)]))
    page = ap.send()
    assert (page.status, "2048 bits" in page.text) == (403, True)


@pytest.mark.parametrize("encryption_keys", [[], [key("sp-encryption")]], ids=["plain", "sealed"])
def test_the_assertion_is_signed_too_if_the_sp_wants_it(ap, encryption_keys):
    ap.trust(ap.idp, SP(flags='WantAssertionsSigned="true"', encryption_keys=encryption_keys))
    assertion = ap.login().assertion
    assert len(find(assertion, "ds:Signature")) == 1
    xml_security.verify(assertion, ap.signing_certificate)


def test_the_sps_demands_cross_the_proxy(ap):
    context = requested_context(MFA, peers.PASSWORD, comparison="minimum")
    _, asked = ap.start(ForceAuthn="1", IsPassive="true", body=context)
    assert (asked.request.get("ForceAuthn"), asked.request.get("IsPassive")) == ("true", "true")
    assert find(asked.request, "*/saml:AuthnContextClassRef/text()") == [MFA, peers.PASSWORD]
    assert find(asked.request, "*/@Comparison") == ["minimum"]
    saml_schema().assertValid(asked.request)
    assert not {"ForceAuthn", "IsPassive"} & set(ap.start()[1].request.attrib)


def test_the_authentication_context_comes_back_and_must_be_the_requested_one(ap):
    request = {"body": requested_context(MFA)}
    assert find(
        ap.login(request, context=MFA).assertion, ".//saml:AuthnContextClassRef/text()"
    ) == [MFA]
    assert ap.login(request).status == ["Responder", "NoAuthnContext"]


def test_a_context_of_the_sps_own_crosses_unless_it_names_the_sp(ap):
    assert (
        "urn:level2"
        in ap.login({"body": requested_context("urn:level2")}, context="urn:level2").text
    )
    page = ap.send(body=requested_context(f"{ap.sp.entity_id}/level2"))
    assert ap.receive(page).status == ["Requester", "NoAuthnContext"]


@pytest.mark.parametrize("signed", [("response",), ()])
@pytest.mark.parametrize("code", ["NoPassive", "AuthnFailed", "NoAuthnContext", "RequestDenied"])
def test_the_idps_error_status_crosses_without_its_message(ap, code, signed):
    answer = ap.login(status=STATUS + code, signed=signed)
    assert (answer.status, answer.assertion) == (["Responder", code], None)
    assert answer.relay_state == "to/page?x=1"
    assert UPSTREAM_ID not in answer.text
    saml_schema().assertValid(answer.response)


def test_a_status_code_of_the_idps_own_is_dropped(ap):
    answer = ap.login(status=f"urn:example:{UPSTREAM_ID}")
    assert answer.status == ["Responder"]
    assert UPSTREAM_ID not in answer.text


def test_the_authn_instant_is_rounded_down(ap):
    assert datetime.fromisoformat("2026-01-02T03:05:00Z").timestamp() == authn_instant(
        ap.login(authn_instant="2026-01-02T03:09:59.123Z")
    )


def test_a_forced_login_is_no_older_than_the_request_and_no_fresher_than_it_was(ap):
    asked_at = instant(-2)
    answer = ap.login({"ForceAuthn": "true", "IssueInstant": asked_at})
    assert datetime.fromisoformat(asked_at).timestamp() <= authn_instant(answer) <= time.time()


def test_an_idp_that_ignores_force_authn_yields_no_login(ap):
    answer = ap.login({"ForceAuthn": "true"}, authn_instant=instant(-3600))
    assert answer.status == ["Responder", "AuthnFailed"]


def test_a_requested_subject_must_be_the_one_who_logs_in(ap):
    hashed_id = ap.login().hashed_id
    request = {"subject": f"<saml:Subject>{peers.name_id(hashed_id)}</saml:Subject>"}
    assert ap.login(request).hashed_id == hashed_id
    assert ap.login(request, subject=peers.name_id("other")).status[1] == "UnknownPrincipal"


def test_without_the_micro_service_nothing_is_asserted(ap):
    ap.configure("proxy_conf.yaml", MICRO_SERVICES=[])
    answer = ap.login()
    assert (answer.assertion, "HashedID" in answer.message) == (None, True)
    assert UPSTREAM_ID not in answer.text


def test_relay_state_stays_text_in_the_page(ap):
    hostile = '"><script>alert(1)</script>&amp; 日本語'
    page = ap.answer({"relay_state": hostile})
    assert "<script>alert" not in page.text
    assert ap.receive(page).relay_state == hostile
