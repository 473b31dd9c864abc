"""What the backend accepts from an IdP, and each way of forging it that it must refuse."""

import base64
import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from xmlsec import constants

from tests.support import peers, xml_security
from tests.support.edits import appending, assert_refused, removing, setting
from tests.support.peers import UPSTREAM_ID, IdP, instant, name_id
from tests.support.xml_security import CBC, GCM, NS, find, key, one, xmlns

OTHER_IDP = IdP("https://idp.other.example/idp", [key("other-idp")])
SIGNATURES = [("response",), ("assertion",), ("response", "assertion")]
CONFIRMATION = ".//saml:SubjectConfirmationData"


def with_key_info_first(response):
    one(response, "ds:Signature").insert(0, one(response, "ds:Signature/ds:KeyInfo"))


def with_key_info_last(response):
    appending("ds:Signature", "<ds:Object/>")(response)
    one(response, "ds:Signature").append(one(response, "ds:Signature/ds:KeyInfo"))


@pytest.mark.parametrize("signed", SIGNATURES)
@pytest.mark.parametrize("encrypted", [False, True])
def test_a_signature_on_either_part_is_enough(ap, signed, encrypted):
    encrypt_to = ap.encryption_certificate if encrypted else None
    assert ap.login(signed=signed, encrypt_to=encrypt_to).hashed_id == ap.login().hashed_id


def test_any_of_the_idps_keys_may_sign_but_not_a_weak_one(ap):
    keys = [key("weak", 1024), key("idp"), key("idp-next"), key("idp-ec", 256)]
    ap.trust(IdP(keys=keys), ap.sp)
    assert_refused(ap, ap.answer(signer=keys[0]), "does not verify")
    assert len({ap.login(signer=signer).hashed_id for signer in keys[1:]}) == 1


def test_any_of_our_keys_may_decrypt(ap):
    files = dict(zip(("key", "certificate"), key("next").write(ap.path / "keys/next"), strict=True))
    old = {"key": "keys/encryption.key", "certificate": "keys/encryption.crt"}
    ap.configure("site.yaml", keys={"encryption": [old, files]})
    assert ap.login(encrypt_to=key("next").certificate_pem).status == ["Success"]


@pytest.mark.parametrize("signed", SIGNATURES[:2])
@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (setting(".", "Destination", "https://other.example/acs"), "Destination"),
        (setting(".", "InResponseTo", "_other"), "another request"),
        (setting(".", "InResponseTo", None), "another request"),
        (setting(".", "IssueInstant", instant(-3600)), "too old"),
        (setting("saml:Issuer", None, OTHER_IDP.entity_id), "Issuer"),
        (setting("saml:Assertion/saml:Issuer", None, OTHER_IDP.entity_id), "Issuer"),
        (setting("saml:Assertion", "IssueInstant", instant(-3600)), "too old"),
        (setting(".//saml:Audience", None, "https://other.example/sp"), "audience"),
        (removing(".//saml:AudienceRestriction"), "audience"),
        (removing(".//saml:Conditions"), "audience"),
        (
            appending(
                ".//saml:Conditions",
                "<saml:AudienceRestriction><saml:Audience>urn:x</saml:Audience>"
                "</saml:AudienceRestriction>",
            ),
            "audience",
        ),
        (setting(".//saml:Conditions", "NotOnOrAfter", instant(-600)), "expired"),
        (setting(".//saml:Conditions", "NotBefore", instant(7200)), "not yet valid"),
        (setting(CONFIRMATION, "NotOnOrAfter", instant(-600)), "expired"),
        (setting(CONFIRMATION, "NotOnOrAfter", None), "not confirmed"),
        (setting(CONFIRMATION, "Recipient", "https://other.example/acs"), "not confirmed"),
        (setting(CONFIRMATION, "InResponseTo", "_other"), "not confirmed"),
        (setting(CONFIRMATION, "InResponseTo", None), "not confirmed"),
        (setting(".//saml:SubjectConfirmation", "Method", "urn:other"), "not confirmed"),
        (removing(".//saml:AuthnStatement"), "AuthnStatement"),
        (setting(".//saml:AuthnStatement", "AuthnInstant", instant(7200)), "future"),
        (setting(".//saml:AuthnStatement", "SessionNotOnOrAfter", instant(-600)), "ended"),
        (appending("saml:Assertion", "<saml:Nonsense/>"), "schema"),
    ],
)
def test_a_signed_but_wrong_response_is_refused(ap, caplog, signed, edit, cause):
    page = ap.answer(signed=signed, edit=edit)
    assert_refused(ap, page, cause)
    assert UPSTREAM_ID not in caplog.text + page.text


def test_a_signed_response_must_have_a_destination(ap):
    assert_refused(ap, ap.answer(edit=setting(".", "Destination", None)), "Destination")


def test_clocks_may_differ_by_the_skew(ap):
    assert ap.login(edit=setting(".//saml:Conditions", "NotBefore", instant(120))).hashed_id


@pytest.mark.parametrize("encrypted", [False, True])
def test_an_unsigned_response_is_refused(ap, encrypted):
    encrypt_to = ap.encryption_certificate if encrypted else None
    assert_refused(ap, ap.answer(signed=(), encrypt_to=encrypt_to), "not signed")


@pytest.mark.parametrize("signed", SIGNATURES)
def test_a_key_from_the_message_is_not_trusted(ap, signed):
    assert_refused(ap, ap.answer(signed=signed, signer=key("stranger")), "does not verify")


@pytest.mark.parametrize("signed", SIGNATURES)
def test_an_edit_after_signing_is_refused(ap, signed):
    tamper = setting(".//saml:NameID", None, "victim")
    assert_refused(ap, ap.answer(signed=signed, tamper=tamper), "does not verify")


def test_a_bad_signature_is_not_excused_by_a_good_one(ap):
    def sign_assertion(response):
        xml_security.sign(one(response, "saml:Assertion"), key("stranger"))

    assert_refused(ap, ap.answer(edit=sign_assertion), "does not verify")
    page = ap.answer(signed=("assertion",), tamper=lambda r: xml_security.sign(r, key("stranger")))
    assert_refused(ap, page, "does not verify")


def test_a_trusted_idp_that_was_not_asked_is_refused(ap):
    ap.trust(ap.idp, OTHER_IDP, ap.sp)
    entry = f'<samlp:IDPEntry ProviderID="{ap.idp.entity_id}"/>'
    request = {"body": f"<samlp:Scoping><samlp:IDPList>{entry}</samlp:IDPList></samlp:Scoping>"}
    assert_refused(ap, ap.answer(request, idp=OTHER_IDP))
    assert_refused(ap, ap.answer(request, signer=OTHER_IDP.keys[0]))


def forged_copy(element, keep_id, keep_signature):
    forged = copy.deepcopy(element)
    one(forged, ".//saml:NameID").text = "victim"
    for each in [] if keep_id else find(forged, "descendant-or-self::*[@ID]"):
        each.set("ID", peers.new_id())
    if not keep_signature:
        forged.remove(one(forged, "ds:Signature"))
    return forged


def hide_in(parent, position, tag, element):
    holder = etree.Element(f"{{{NS[tag.split(':')[0]]}}}{tag.split(':')[1]}")
    parent.insert(position, holder)
    # samlp:Extensions takes only elements of other namespaces.
    (etree.SubElement(holder, "{urn:x}x") if tag == "samlp:Extensions" else holder).append(element)


@pytest.mark.parametrize("keep_id", [False, True])
@pytest.mark.parametrize("keep_signature", [False, True])
@pytest.mark.parametrize("place", ["before", "after", "extensions", "advice", "whole response"])
def test_signature_wrapping_is_refused(ap, place, keep_id, keep_signature):
    def wrap(response):
        if place == "whole response":
            forged = forged_copy(response, keep_id, keep_signature)
            hide_in(forged, 1 + keep_signature, "samlp:Extensions", response)
            return forged
        genuine = one(response, "saml:Assertion")
        forged = forged_copy(genuine, keep_id, keep_signature)
        (genuine.addnext if place == "after" else genuine.addprevious)(forged)
        if place == "extensions":
            hide_in(response, 1, "samlp:Extensions", genuine)
        elif place == "advice":
            hide_in(forged, 3 + keep_signature, "saml:Advice", genuine)
        return response

    signed = ("response",) if place == "whole response" else ("assertion",)
    assert_refused(ap, ap.answer(signed=signed, tamper=wrap))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"signing": {"uri": ""}}, "does not refer"),
        ({"signing": xml_security.SHA1}, "SHA-1"),
        ({"signing": {"digest": constants.TransformSha1}}, "SHA-1"),
        ({"signing": {"digest": constants.TransformSha224}}, "not supported"),
        (
            {
                "signing": {
                    "transforms": [constants.TransformEnveloped, constants.TransformInclC14N]
                }
            },
            "transform",
        ),
        ({"tamper": appending("ds:Signature", "<ds:Object/>")}, "ds:Object"),
        ({"tamper": with_key_info_last}, "ds:Object"),
        ({"tamper": with_key_info_first}, "does not verify"),
        (
            {"tamper": setting(".//ds:SignatureMethod", "Algorithm", NS["ds"] + "hmac-sha1")},
            "not supported",
        ),
    ],
)
def test_a_signature_of_another_shape_is_refused(ap, options, cause):
    assert_refused(ap, ap.answer(**options), cause)


def test_a_comment_does_not_cut_a_signed_id_short(ap):
    def split(response):
        element = one(response, ".//saml:NameID")
        element.text = "victim"
        element.append(etree.Comment(""))
        element[0].tail = "-not"

    cut = ap.login(subject=name_id("victim-not"), tamper=split).hashed_id
    assert ap.reverse(cut).name_id.value == "victim-not"


def test_a_proxy_restriction_is_obeyed(ap):
    edit = appending(".//saml:Conditions", '<saml:ProxyRestriction Count="0"/>')
    assert ap.login(edit=edit).status == ["Responder", "ProxyCountExceeded"]


def test_cbc_is_opened_only_under_a_signature_or_by_exception(ap):
    options = {"encrypt_to": ap.encryption_certificate, "cipher": CBC}
    assert_refused(ap, ap.answer(signed=("assertion",), **options), "AES-CBC")
    assert ap.login(signed=("response",), **options).status == ["Success"]
    ap.configure("site.yaml", peers={ap.idp.entity_id: {"unsafe_allow_cbc": True}})
    assert ap.login(signed=("assertion",), **options).status == ["Success"]


def test_failures_to_decrypt_look_alike(ap):
    def encrypting(certificate=ap.encryption_certificate, damage=None, **options):
        def tamper(response):
            assertion = one(response, "saml:Assertion")
            xml_security.encrypt(assertion, "EncryptedAssertion", certificate, GCM, **options)
            if damage is not None:
                value = find(response, "//xenc:CipherValue")[damage]
                value.text = base64.b64encode(base64.b64decode(value.text)[::-1]).decode()

        page = ap.answer(signed=("assertion",), tamper=tamper)
        return page.status, page.text.replace(page.reference, "")

    pages = {
        encrypting(key("stranger").certificate_pem),
        encrypting(damage=0),
        encrypting(damage=1),
        encrypting(plain=b"<not xml"),
        encrypting(plain=b"<wrong/>"),
        encrypting(transport=constants.TransformRsaPkcs1),
    }
    assert [status for status, _ in pages] == [400]


def test_an_encrypted_name_id_and_attribute_are_read(ap):
    def encrypt_parts(response):
        certificate = ap.encryption_certificate
        xml_security.encrypt(one(response, ".//saml:NameID"), "EncryptedID", certificate, CBC)
        attribute = one(response, f".//saml:Attribute[@Name='{peers.HOME}']")
        xml_security.encrypt(attribute, "EncryptedAttribute", certificate)

    assert ap.login(edit=encrypt_parts).attributes == ap.login().attributes


def test_an_assertion_may_rely_on_the_responses_namespaces(ap):
    def encrypt_bare(response):
        assertion = one(response, "saml:Assertion")
        bare = etree.tostring(assertion).replace(xmlns("saml").encode(), b"")
        xml_security.encrypt(assertion, "EncryptedAssertion", ap.encryption_certificate, plain=bare)

    assert ap.login(edit=encrypt_bare).status == ["Success"]


@settings(max_examples=150)
@given(where=st.floats(0, 1), removed=st.integers(0, 40), inserted=st.binary(max_size=8))
def test_no_damage_yields_a_crash_or_another_user(ap, where, removed, inserted):
    browser, asked = ap.start()
    fields = ap.idp.response(asked, signed=("assertion",))
    document = base64.b64decode(fields["SAMLResponse"])
    start = int(where * len(document))
    fields["SAMLResponse"] = base64.b64encode(
        document[:start] + inserted + document[start + removed :]
    )
    page = browser.post(asked.acs, fields)
    assert page.status in (200, 400)
    if page.status == 200 and (answer := ap.receive(page)).assertion is not None:
        assert ap.reverse(answer.hashed_id).name_id.value == UPSTREAM_ID
