import base64
import re
import zlib
from urllib.parse import quote, quote_plus

import pytest

from tests.support import xml_security
from tests.support.peers import SP, Asked, encoded, instant
from tests.support.xml_security import key, xmlns

SIGNS = 'AuthnRequestsSigned="true"'


def post(ap, signer=None, tamper=None, **signing):
    url = f"{ap.base}/idp/sso/post"
    request = ap.sp.request(url)
    if signer:
        xml_security.sign(request, signer, **signing)
    if tamper:
        request.set(*tamper)
    return ap.browser().post(url, {"SAMLRequest": encoded(request)})


def redirect_with(ap, document):
    deflated = base64.b64encode(zlib.compress(document, wbits=-15)).decode()
    return ap.browser().get(f"{ap.sso}?SAMLRequest={quote_plus(deflated)}")


@pytest.mark.parametrize("signer", [key("sp"), key("sp-next"), key("sp-ec", 256)])
def test_signed_requests_pass_under_any_of_the_sps_keys(ap, signer):
    ap.trust(ap.idp, SP(flags=SIGNS, signing_keys=[key("sp"), key("sp-next"), key("sp-ec", 256)]))
    assert ap.send(signer=signer).location.startswith(ap.idp.entity_id)
    assert post(ap, signer).location.startswith(ap.idp.entity_id)


def lower_case_escapes(value):
    return re.sub("%..", lambda match: match[0].lower(), quote(value))


def test_a_redirect_signature_is_checked_over_the_senders_own_escaping(ap):
    query = ap.sp.query(ap.sp.request(ap.sso), "a b/c", key("sp"), quote=lower_case_escapes)
    assert ap.browser().get(f"{ap.sso}?{query}").status == 303


def test_an_unsigned_request_is_refused_if_the_sp_or_the_operator_says_so(ap):
    assert (ap.send().status, post(ap).status) == (303, 303)
    ap.trust(ap.idp, SP(flags=SIGNS))
    assert (ap.send().status, post(ap).status) == (400, 400)
    ap.trust(ap.idp, SP())
    ap.configure("plugins/proxy_idp.yaml", config={"require_signed_requests": True})
    assert (ap.send().status, post(ap).status) == (400, 400)


def test_a_signature_that_was_not_required_must_still_verify(ap):
    assert ap.send(signer=key("stranger")).status == 400
    assert post(ap, key("stranger")).status == 400
    assert post(ap, key("sp"), tamper=("ForceAuthn", "true")).status == 400


@pytest.mark.parametrize(
    "edit",
    [
        lambda query: query.replace("RelayState=state", "RelayState=other"),
        lambda query: query + "&RelayState=other",
        lambda query: query.partition("&Signature")[0],
        lambda query: re.sub("&SigAlg=[^&]*", "", query),
    ],
)
def test_an_edited_signed_query_is_refused(ap, edit):
    query = ap.sp.query(ap.sp.request(ap.sso), "state", key("sp"))
    assert ap.browser().get(f"{ap.sso}?{edit(query)}").status == 400


def test_sha1_needs_the_operators_exception(ap):
    query = ap.sp.query(ap.sp.request(ap.sso), signer=key("sp"), sha1=True)
    assert "SHA-1" in ap.browser().get(f"{ap.sso}?{query}").text
    assert "SHA-1" in post(ap, key("sp"), **xml_security.SHA1).text
    ap.configure("site.yaml", peers={ap.sp.entity_id: {"unsafe_allow_sha1": True}})
    assert ap.browser().get(f"{ap.sso}?{query}").status == 303
    assert post(ap, key("sp"), **xml_security.SHA1).status == 303


@pytest.mark.parametrize(
    ("request_options", "status", "cause"),
    [
        ({"sp": SP("https://unknown.example/sp")}, 403, "not in trusted metadata"),
        ({"AssertionConsumerServiceURL": "https://evil.example/acs"}, 403, "return address"),
        ({"AssertionConsumerServiceIndex": "7"}, 403, "return address"),
        ({"Destination": "https://other.example/sso"}, 400, "Destination"),
        ({"Destination": None, "signer": key("sp")}, 400, "Destination"),
        ({"IssueInstant": instant(-7200)}, 400, "too old"),
        ({"IssueInstant": instant(7200)}, 400, "future"),
        ({"Version": "1.1"}, 400, "not SAML 2.0"),
        ({"ID": "_" * 300}, 400, "over 256"),
        ({"body": "<samlp:Nonsense/>"}, 400, "schema"),
        ({"relay_state": "x" * 1025}, 400, "RelayState"),
        ({"ProtocolBinding": "urn:oasis:names:tc:SAML:2.0:bindings:PAOS"}, 400, "HTTP-POST"),
    ],
)
def test_a_bad_request_gets_a_page_with_a_logged_reference(
    ap, caplog, request_options, status, cause
):
    page = ap.send(**request_options)
    assert (page.status, page.location) == (status, None)
    assert cause in page.text
    assert f"reference={page.reference}" in caplog.text


def test_the_return_address_may_be_chosen_by_url_or_index(ap):
    second = f"{ap.sp.acs}2"
    assert ap.answer({"AssertionConsumerServiceIndex": "2"}).form[0] == second
    assert ap.answer({"AssertionConsumerServiceURL": second}).form[0] == second
    assert ap.answer().form[0] == ap.sp.acs


def test_an_sp_whose_metadata_has_expired_is_refused(ap):
    ap.trust(ap.idp, SP(valid_until=instant(-1)))
    assert "expired" in ap.send().text


@pytest.mark.parametrize(
    ("request_options", "code"),
    [
        (
            {"name_format": "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"},
            "InvalidNameIDPolicy",
        ),
        ({"body": '<samlp:NameIDPolicy SPNameQualifier="urn:other"/>'}, "InvalidNameIDPolicy"),
        ({"body": '<samlp:Scoping ProxyCount="0"/>'}, "ProxyCountExceeded"),
    ],
)
def test_a_wish_that_cannot_be_met_gets_a_status_before_any_login(ap, request_options, code):
    assert ap.receive(ap.send(**request_options)).status == ["Requester", code]


def test_a_request_is_answered_once(ap):
    first, second = (ap.start(ID="_same") for _ in range(2))
    answers = [
        ap.receive(browser.post(asked.acs, ap.idp.response(asked)))
        for browser, asked in (first, second)
    ]
    assert [answer.assertion is not None for answer in answers] == [True, False]
    assert "used already" in ap.send(ID="_same").text


def test_requests_alone_write_nothing(ap):
    assert all(Asked.from_page(ap.send()) for _ in range(5))
    assert ap.sql("SELECT * FROM used_values") == []


@pytest.mark.parametrize("query", ["", "SAMLRequest=", "SAMLRequest=%ff", "SAMLRequest=AAAA"])
def test_a_request_that_is_no_saml_gets_400(ap, query):
    assert ap.browser().get(f"{ap.sso}?{query}").status == 400


def test_a_dtd_is_refused(ap):
    document = '<!DOCTYPE x [<!ENTITY e SYSTEM "file:///dev/null">]>'
    document += f"<samlp:AuthnRequest {xmlns('samlp')}>&e;</samlp:AuthnRequest>"
    assert "DTD" in redirect_with(ap, document.encode()).text
    assert redirect_with(ap, document.encode("utf-16")).status == 400


def test_a_message_that_inflates_past_the_limit_gets_413(ap):
    assert redirect_with(ap, b" " * 1_000_001).status == 413
    assert redirect_with(ap, b" " * 1_000_000).status == 400
    assert redirect_with(ap, b"<a>" + b"<b/>" * 30_000 + b"</a>").status == 413
    assert redirect_with(ap, b'<a><b xmlns="urn:' + b"x" * 300 + b'"/></a>').status == 413
