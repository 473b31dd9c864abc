"""What is harmless passes, and each rule against signature wrapping holds by itself."""

import base64
import copy
import zlib
from urllib.parse import quote
from uuid import uuid4

import pytest
import xmlsec
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from lxml import etree

from satosa_plugins.errors import BadMessage, TooLarge
from satosa_plugins.saml import schema, structure, xml
from satosa_plugins.saml.algorithms import RSA_SHA1
from satosa_plugins.saml.structure import validate
from tests.support import peers, xml_security
from tests.support.edits import appending, assert_refused, both, extending, setting
from tests.support.peers import USUAL_ATTRIBUTES, Asked, IdP, Raw, name_id
from tests.support.xml_security import CBC, find, key, one, xmlns

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
XS = 'xmlns:xs="http://www.w3.org/2001/XMLSchema"'
X500 = 'xmlns:x500="urn:oasis:names:tc:SAML:2.0:profiles:attribute:X500" x500:Encoding="LDAP"'
STATEMENT = ".//saml:AttributeStatement"


@pytest.fixture(params=["as a tree", "as a stream"])
def either_way(request, monkeypatch):
    """A sender chooses how its message is validated, by the length of its lists."""
    if request.param == "as a stream":
        monkeypatch.setattr(structure, "_WIDE", ".")


def unused(value="x", on_value="", on_attribute=""):
    inner = f"<saml:AttributeValue {on_value}>{value}</saml:AttributeValue>"
    return appending(STATEMENT, f'<saml:Attribute Name="u" {on_attribute}>{inner}</saml:Attribute>')


def digit_ids(response):
    for number, each in enumerate(find(response, "//*[@ID]")):
        each.set("ID", f"{number}{peers.new_id()}")


HARMLESS = {
    "undeclared prefix": unused(on_value=f'{XSI} xsi:type="xs:string"'),
    "foreign type": unused(on_value=f'{XSI} xmlns:t="urn:t" xsi:type="t:name"'),
    "wrong value for the type": unused(on_value=f'{XSI} {XS} xsi:type="xs:integer"'),
    "x500 on a value": unused(on_value=f'{XSI} {XS} xsi:type="xs:string" {X500}'),
    "own XML attribute": unused(on_attribute='OriginalIssuer="x"'),
    "broken NameID inside": unused("<saml:NameID><b/></saml:NameID>"),
    "DTD as text": unused("<![CDATA[<!DOCTYPE html>]]>"),
    "type on an attribute that is read": setting(
        f".//saml:Attribute[@Name='{peers.HOME}']/saml:AttributeValue",
        "{http://www.w3.org/2001/XMLSchema-instance}type",
        "xsd1:string",
    ),
    "empty statement": appending("saml:Assertion", "<saml:AttributeStatement/>"),
    "foreign statement": appending("saml:Assertion", f'<saml:Statement {XSI} xsi:type="t:x"/>'),
    "empty extensions": extending(""),
    "extension with a type": extending(f'<e xmlns="urn:e" {XSI} xsi:type="t:x"/>'),
    "foreign XML attribute": setting("saml:Assertion", "{urn:e}tenant", "x"),
    "IDs that start with a digit": digit_ids,
}


@pytest.mark.parametrize("edit", HARMLESS.values(), ids=HARMLESS)
def test_what_is_never_read_does_not_fail_a_login(ap, edit):
    expected, certificate = ap.login().attributes, ap.encryption_certificate
    for options in (
        {"signed": ("response",)},
        {"signed": ("assertion",)},
        {"signed": ("response", "assertion"), "encrypt_to": certificate, "cipher": CBC},
        {"signed": ("assertion",), "encrypt_to": certificate},
    ):
        assert ap.login(edit=edit, **options).attributes == expected


def test_an_encrypted_attribute_is_pardoned_too(ap):
    def encrypt(response):
        attribute = one(response, ".//saml:Attribute[@Name='u']")
        xml_security.encrypt(attribute, "EncryptedAttribute", ap.encryption_certificate)

    assert ap.login(edit=both(HARMLESS["foreign type"], encrypt)).status == ["Success"]


def test_a_faulty_key_hint_is_not_read(ap):
    tamper = appending("ds:Signature/ds:KeyInfo", "<ds:X509Data/>")
    assert ap.login(tamper=tamper).status == ["Success"]


def test_a_nested_name_id_that_a_child_cuts_short_is_no_identifier(ap):
    cut = Raw(f'<saml:NameID Format="{peers.PERSISTENT}">victim<b/>-not</saml:NameID>')
    answer = ap.login(subject=None, attributes={peers.TARGETED_ID: [cut]})
    assert answer.status == ["Responder", "InvalidNameIDPolicy"]


@pytest.mark.parametrize("attribute", ["ID", "Id", "xml:id"])
def test_an_id_is_unique_even_where_the_schema_does_not_look(ap, attribute):
    def repeat(response):
        taken = one(response, "saml:Assertion").get("ID")
        extending(f'<e xmlns="urn:e" {attribute}="{taken}"/>')(response)

    assert_refused(ap, ap.answer(signed=("assertion",), tamper=repeat), "is repeated")


@pytest.mark.parametrize("hostile", ["xpointer(/)", "a') | id('b", "a b"])
def test_an_id_cannot_be_an_expression(ap, either_way, hostile):
    tamper = both(setting(".", "ID", hostile), setting(".//ds:Reference", "URI", f"#{hostile}"))
    assert_refused(ap, ap.answer(tamper=tamper), "is not a valid xs:ID")


def test_a_faulty_part_that_hides_a_message_is_not_pardoned(ap, either_way):
    def hide(response):
        hidden = copy.deepcopy(response)
        for each in find(hidden, "//*[@ID]"):
            each.set("ID", peers.new_id())
        extending("")(response)
        one(response, "samlp:Extensions").append(hidden)

    assert_refused(ap, ap.answer(signed=("assertion",), tamper=hide), "schema")


def duplicating(path):
    def tamper(response):
        original = one(response, path)
        twin = copy.deepcopy(original)
        if twin.get("ID"):
            twin.set("ID", peers.new_id())
            twin.remove(one(twin, "ds:Signature"))
        original.addnext(twin)

    return tamper


def moving_the_signature(response):
    one(response, "saml:Assertion").insert(1, one(response, "ds:Signature"))


@pytest.mark.parametrize(
    ("signed", "tamper", "cause"),
    [
        ("assertion", duplicating("saml:Assertion"), "exactly one assertion"),
        ("assertion", duplicating("samlp:Status"), "samlp:Status is out of place"),
        (
            "assertion",
            appending(".", "<samlp:Extensions><ds:Signature/></samlp:Extensions>"),
            "schema",
        ),
        ("response", duplicating("ds:Signature"), "ds:Signature is out of place"),
        ("response", duplicating(".//ds:Reference"), "and that alone"),
        ("response", moving_the_signature, "does not refer"),
        ("response", setting(".//ds:CanonicalizationMethod", "Algorithm", "urn:x"), "transform"),
        (
            "response",
            appending(".//ds:Transform[2]", f'<e xmlns="urn:e" PrefixList="{"a " * 200}"/>'),
            "namespace prefixes",
        ),
    ],
)
def test_each_rule_on_structure_refuses_by_itself(ap, either_way, signed, tamper, cause):
    assert_refused(ap, ap.answer(signed=(signed,), tamper=tamper), cause)


def finish(ap, browser, page):
    asked = Asked.from_page(page)
    return ap.receive(browser.post(asked.acs, ap.idp.response(asked)))


@pytest.mark.parametrize(
    "request_options",
    [
        {"ID": "70e9c83c-2373"},
        {"ID": "70e9c83c-2373", "signer": key("sp")},
        {"name_format": "urn:oasis:names:tc:SAML:2.0:nameid-format:unspecified"},
        {"body": '<samlp:NameIDPolicy SPNameQualifier=""/>'},
        {"body": "<samlp:Extensions/>"},
    ],
)
def test_a_harmless_oddity_in_a_request_gives_a_login(ap, request_options):
    answer = ap.login(request_options)
    assert answer.name_id.get("Format") == peers.PERSISTENT
    assert answer.response.get("InResponseTo").startswith(request_options.get("ID", "_"))


def test_a_posted_request_may_be_deflated_within_the_limit(ap):
    url, browser = f"{ap.base}/idp/sso/post", ap.browser()
    request = ap.sp.request(url, ID="1st")
    xml_security.sign(request, key("sp"))

    def post(document):
        deflated = base64.b64encode(zlib.compress(document, wbits=-15))
        return browser.post(url, {"SAMLRequest": deflated})

    assert finish(ap, browser, post(etree.tostring(request))).status == ["Success"]
    assert post(b" " * 1_000_001).status == 413


def test_a_destination_may_carry_our_hints_and_nothing_else(ap):
    other = IdP("https://idp.other.example/idp", [key("other-idp")])
    ap.trust(other, IdP(), ap.sp)

    def send(parameters):
        url = f"{ap.sso}?{parameters}"
        return ap.browser().get(f"{url}&{ap.sp.query(ap.sp.request(url), signer=key('sp'))}")

    hint = f"idphint={quote(other.entity_id, safe='')}"
    assert send(hint).location.startswith(other.entity_id)
    assert "Destination" in send(f"{hint}&next=1").text


def test_fifteen_hundred_groups_give_a_login(ap):
    typed = f'<saml:AttributeValue {XS} {XSI} xsi:type="xs:string">'
    groups = "".join(
        f"{typed}CN=g{n},OU=Groups,DC=uni,DC=example</saml:AttributeValue>" for n in range(1500)
    )
    edit = appending(STATEMENT, f'<saml:Attribute Name="groups">{groups}</saml:Attribute>')
    for encrypt_to in (None, ap.encryption_certificate):
        assert ap.login(edit=edit, encrypt_to=encrypt_to).status == ["Success"]


def test_limits_count_markup_and_not_text():
    text = b"""a="b" <![CDATA[<c d='e'>]]><!-- <f g="h"> -->"""

    def document(elements, attributes):
        plain = b"<b></b>" * (elements - attributes - 1)
        return b"<a>" + b'<b c="=>\'"/>' * attributes + plain + text * 1000 + b"</a>"

    assert len(xml.parse(document(xml.MAX_ELEMENTS, xml.MAX_ATTRIBUTES))) == xml.MAX_ELEMENTS - 1
    with pytest.raises(TooLarge, match="elements"):
        xml.parse(document(xml.MAX_ELEMENTS + 1, 0))
    with pytest.raises(TooLarge, match="attributes"):
        xml.parse(document(xml.MAX_ELEMENTS, xml.MAX_ATTRIBUTES + 1))
    with pytest.raises(BadMessage, match="DTD"):
        xml.parse(b"<!-- a --><!DOCTYPE a><a/>")


@pytest.mark.parametrize("letter", ["x", "é", "仮", "😀", '"'])
def test_limits_hold_to_their_value_in_any_script(ap, letter):
    full = letter * (1024 // len(letter.encode()))
    request = {"relay_state": full, "ID": "_" + ("仮" if letter == "仮" else "x") * 255}
    answer = ap.login(request, subject=name_id(full), attributes=USUAL_ATTRIBUTES)
    assert answer.relay_state == full
    assert ap.reverse(answer.hashed_id).name_id.value == full
    assert ap.send(relay_state=full + "xxxx").status == 400


def test_the_longest_entity_id_fits_beside_the_longest_relay_state(ap):
    sp = peers.SP("https://sp.example/" + base64.b16encode(key("sp").pem).decode()[:1005])
    ap.trust(ap.idp, sp)
    assert ap.login({"relay_state": "é" * 512}).status == ["Success"]


def test_a_foreign_attribute_cannot_stand_in_for_one_of_the_signatures(ap):
    """xmlsec takes the first attribute of a name in any namespace, and our rules the plain one."""

    def sign_with_sha1(response):
        method = one(response, ".//ds:SignatureMethod")
        stated = method.attrib.pop("Algorithm")
        method.set("{urn:e}Algorithm", RSA_SHA1)
        method.set("Algorithm", stated)
        signed = etree.tostring(method.getparent(), method="c14n", exclusive=True)
        value = key("idp").private.sign(signed, padding.PKCS1v15(), hashes.SHA1())
        one(response, ".//ds:SignatureValue").text = base64.b64encode(value)

    assert_refused(ap, ap.answer(signed=("response",), tamper=sign_with_sha1), "another namespace")


@pytest.mark.parametrize("count", [3, 5000])
@pytest.mark.parametrize("position", [0, -1])
def test_a_fault_is_found_anywhere_in_a_long_list(ap, count, position):
    request = ap.sp.request(ap.sso, body=peers.naming(*(f"u:{n}" for n in range(count))))
    validate(request, "samlp:AuthnRequest")
    del find(request, ".//samlp:IDPEntry")[position].attrib["ProviderID"]
    with pytest.raises(BadMessage, match="schema: samlp:IDP"):
        validate(request, "samlp:AuthnRequest")


IN_A_HOLDER = f"<saml:{structure.HOLDER} {xmlns('saml')}>{{}}</saml:{structure.HOLDER}>"


@pytest.mark.parametrize("name", ["saml:Assertion", "saml:NameID", "saml:Attribute"])
def test_what_was_decrypted_is_held_to_the_schema_inside_its_holder(name):
    invalid = f'<{name} {xmlns("saml")} stray="1"><saml:Issuer/></{name}>'
    assert not schema.is_valid(xml.parse(IN_A_HOLDER.format(invalid).encode()))


@pytest.mark.parametrize("around", ["{}", "<envelope>{}</envelope>", IN_A_HOLDER])
@pytest.mark.parametrize("pardoned", ["", 'xmlns:x="urn:x" x:own="1"'])
def test_checking_a_message_leaves_nothing_of_it_in_memory(around, pardoned):
    def check(number):
        head = f'ID="_unique{number}" Version="2.0" IssueInstant="2020-01-01T00:00:00Z" {pardoned}'
        root = xml.parse(around.format(f"<samlp:AuthnRequest {xmlns('samlp')} {head}/>").encode())
        structure.validate(next(root.iter("{*}AuthnRequest")), "samlp:AuthnRequest")
        return etree.memory_debugger.dict_size()

    run = uuid4().hex
    assert len({check(f"{run}{number}") for number in range(5)}) == 1


def test_decrypting_adds_no_namespace_that_an_inclusive_digest_would_cover(ap):
    signing = {"transforms": [xmlsec.constants.TransformEnveloped]}
    encrypted = {"encrypt_to": ap.encryption_certificate, "signed": ["assertion"]}
    assert ap.login(signing=signing, **encrypted).hashed_id == ap.login().hashed_id
