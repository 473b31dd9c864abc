import os
import re

import pytest
from lxml import etree

from satosa_plugins.saml.schema import saml_schema
from tests.support import xml_security
from tests.support.processes import REPOSITORY
from tests.support.sites import AP, run
from tests.support.xml_security import find


def test_the_metadata_is_signed_valid_and_complete(ap):
    hostile = "<b>A & B</b> 大学"
    logo = {"url": "https://ap.example/logo.png", "width": 80, "height": 60}
    ap.configure("site.yaml", display={"name": {"en": hostile}, "logo": logo}, sirtfi=True)
    root = etree.fromstring(run("metadata", ap.path, "--valid-days", 7).stdout_bytes)
    saml_schema().assertValid(root)
    xml_security.verify(root, ap.signing_certificate)
    assert root.get("validUntil")
    assert find(root, "*/@entityID") == ["https://ap.example/idp", "https://ap.example/sp"]
    assert find(root, "*/md:IDPSSODescriptor//shibmd:Scope/text()") == ["ap.example", "uni.example"]
    for entity in find(root, "md:EntityDescriptor"):
        assert set(find(entity, ".//mdui:DisplayName[@xml:lang='en']/text()")) == {hostile}
        security = "md:ContactPerson[@*='http://refeds.org/metadata/contactType/security']"
        assert find(entity, f"{security}/md:EmailAddress/text()") == ["mailto:security@ap.example"]
        assert "https://refeds.org/sirtfi" in find(entity, ".//saml:AttributeValue/text()")


def test_sirtfi_is_not_claimed_by_default(ap):
    assert b"refeds.org/sirtfi" not in ap.metadata()


def test_one_entity_can_be_picked(ap):
    root = etree.fromstring(ap.metadata("--entity", "https://ap.example/sp"))
    assert root.get("entityID") == "https://ap.example/sp"
    assert "Did you mean" in run("metadata", ap.path, "--entity", "https://ap.example/").output


def test_one_entity_id_for_all_roles_gives_one_entity(ap):
    ap.configure("plugins/saml_backend.yaml", config={"entity_id": "https://ap.example/idp"})
    root = etree.fromstring(ap.metadata())
    saml_schema().assertValid(root)
    assert len(find(root, "md:IDPSSODescriptor | md:SPSSODescriptor")) == 2


@pytest.mark.parametrize(
    ("name", "partner"),
    [
        ("default-site", None),
        ("hidden-idp", None),
        ("community", None),
        ("bss", "https://anon.example/idp"),
        ("anonymous-idp", "https://bss.example/sp"),
    ],
)
def test_the_example_metadata_is_current(tmp_path, name, partner):
    """UPDATE_EXAMPLES=1 writes it anew."""
    ap = AP(tmp_path / "site", roles=() if name == "default-site" else (name,))
    if partner:
        run("blind-key", "add", ap.path, "--peer", partner, "--key-bits", 2048)
    text = re.sub(
        r"<ds:Signature.*</ds:Signature>| ID=\"\w+\"", "", ap.metadata().decode(), flags=re.S
    )
    text = re.sub(r"(<ds:X509Certificate>)[^<]+", r"\1CERTIFICATE+GOES+HERE+AA", text)
    text = re.sub(r"(<ap:(?:Blind|Signing)Key[^>]*>)[^<]+", r"\1KEY+GOES+HERE+AA", text)
    example = REPOSITORY / "metadata" / f"{name}.xml"
    if os.environ.get("UPDATE_EXAMPLES"):
        example.write_text(text, encoding="utf-8")
    assert example.read_text(encoding="utf-8") == text
