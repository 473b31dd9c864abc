"""Logins through the proxy with pysaml2 as the IdP, and python3-saml and node-saml as SPs."""

import base64
from unittest import mock

import pytest
from lxml import etree

from satosa_plugins.saml import service_requests
from tests.interop.libraries import NodeSAML, PySAML2IdP, Python3SAML, Refused
from tests.support.peers import AFFILIATION, PAIRWISE, PERSISTENT, TRANSIENT, UPSTREAM_ID, Asked
from tests.support.sites import run
from tests.support.xml_security import find

SHA256 = {
    "signing_algorithm": "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
    "digest_algorithm": "http://www.w3.org/2001/04/xmlenc#sha256",
}

with_and_without_a_key = pytest.mark.parametrize("encrypted", [False, True], ids=["plain", "key"])


def response_for(ap, sp):
    """The form that the AP has the browser post to `sp`."""
    ap.trust(ap.idp, sp)
    return response_for_trusted(ap, sp)


def response_for_trusted(ap, sp):
    browser = ap.browser()
    page = browser.get(sp.login_url())
    assert page.location, page.text
    asked = Asked.from_page(page)
    return browser.post(asked.acs, ap.idp.response(asked)).form[1]


def ciphers(form):
    response = etree.fromstring(base64.b64decode(form["SAMLResponse"]))
    found = find(response, "//xenc:EncryptedData/xenc:EncryptionMethod/@Algorithm")
    return [each.partition("#")[2] for each in found]


def assert_logs_in(ap, sp, encrypted):
    form = response_for(ap, sp)
    assert len(ciphers(form)) == encrypted
    hashed_id, attributes = sp.receive(form)
    assert ap.reverse(hashed_id, sp.entity_id).name_id.value == UPSTREAM_ID
    assert attributes[PAIRWISE] == [f"{hashed_id}@ap.example"]
    assert attributes[AFFILIATION] == ["student@uni.example"]
    assert run("check", ap.path).exit_code == 0


@with_and_without_a_key
def test_python3_saml(ap, encrypted):
    assert_logs_in(ap, Python3SAML(ap, encrypted), encrypted)


def test_python3_saml_lists_no_cipher_and_reads_the_one_that_is_set_for_it(ap):
    sp = Python3SAML(ap, encrypted=True)
    ap.configure("site.yaml", peers={sp.entity_id: {"cipher": "aes128-cbc"}})
    form = response_for(ap, sp)
    assert ciphers(form) == ["aes128-cbc"]
    assert sp.receive(form)[1][AFFILIATION] == ["student@uni.example"]


@with_and_without_a_key
@pytest.mark.parametrize("name_format", [PERSISTENT, None], ids=["persistent", "no format"])
def test_node_saml(ap, encrypted, name_format):
    assert_logs_in(ap, NodeSAML(ap, encrypted, identifierFormat=name_format), encrypted)


@pytest.mark.parametrize(
    ("library", "options"), [(Python3SAML, {}), (NodeSAML, {"identifierFormat": PERSISTENT})]
)
def test_only_the_first_request_of_a_library_is_read_in_full(ap, library, options):
    sp, reader = library(ap, False, **options), service_requests.read_authn_request
    ap.trust(ap.idp, sp)
    with mock.patch.object(service_requests, "read_authn_request", wraps=reader) as in_full:
        for _ in range(2):
            _, attributes = sp.receive(response_for_trusted(ap, sp))
            assert attributes[AFFILIATION] == ["student@uni.example"]
    assert in_full.call_count == 1


@with_and_without_a_key
def test_node_saml_with_its_clock_two_seconds_behind(ap, encrypted):
    assert_logs_in(ap, NodeSAML(ap, encrypted, 2, identifierFormat=PERSISTENT), encrypted)


def test_node_saml_notices_a_clock_that_is_far_behind(ap):
    sp = NodeSAML(ap, False, 90, identifierFormat=PERSISTENT)
    with pytest.raises(Refused, match="not yet valid"):
        sp.receive(response_for(ap, sp))


@with_and_without_a_key
def test_node_saml_on_all_its_defaults_once_the_site_gives_it_a_format(ap, encrypted):
    sp = NodeSAML(ap, encrypted)
    ap.configure("site.yaml", peers={sp.entity_id: {"name_id_format": "persistent"}})
    assert_logs_in(ap, sp, encrypted)


def test_otherwise_its_request_for_an_email_name_id_is_refused_before_the_idp(ap):
    sp = NodeSAML(ap, False)
    ap.trust(ap.idp, sp)
    with pytest.raises(Refused, match="persistent"):
        sp.receive(ap.browser().get(sp.login_url()).form[1])


def page_after(ap, idp, user="user1"):
    ap.trust(idp, ap.sp)
    browser = ap.browser()
    return browser.post(*idp.answer(ap.send(browser), user))


def assert_gives_lasting_ids(ap, idp):
    users = ("user1", "user1", "user2")
    first, again, other = (ap.receive(page_after(ap, idp, user)) for user in users)
    assert first.name_id.get("Format") == PERSISTENT
    assert first.hashed_id == again.hashed_id != other.hashed_id


@pytest.mark.parametrize("signed", ["sign_response", "sign_assertion"])
def test_pysaml2_whose_metadata_lists_the_persistent_format(ap, tmp_path, signed):
    options = {signed: True, "name_id_format": [TRANSIENT, PERSISTENT], **SHA256}
    assert_gives_lasting_ids(ap, PySAML2IdP(ap, tmp_path, **options))


def test_pysaml2_that_lists_no_format(ap, tmp_path):
    idp = PySAML2IdP(ap, tmp_path, sign_response=True, **SHA256)
    assert "NameIDFormat" not in idp.metadata()
    assert_gives_lasting_ids(ap, idp)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "not signed"),
        ({"sign_response": True}, "SHA-1"),
        ({"sign_response": True, "encrypt_assertion": True, **SHA256}, "3DES"),
    ],
    ids=["unsigned", "SHA-1", "3DES"],
)
def test_each_unsafe_default_of_pysaml2_is_refused_by_name(ap, tmp_path, caplog, options, cause):
    page = page_after(ap, PySAML2IdP(ap, tmp_path, **options))
    assert page.status >= 400
    assert cause in caplog.text
