"""What an assertion says about a user, and reading it from a verified one."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from satosa_plugins.errors import BadMessage, StaleMessage
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.attribute_names import friendly_name
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.saml.xml import Element


@dataclass(frozen=True)
class NameID:
    value: str = field(repr=False)
    format: str = names.UNSPECIFIED
    name_qualifier: str | None = None
    sp_name_qualifier: str | None = None


# Keyed by friendly name.
Attributes = Mapping[str, Sequence[str | NameID]]


@dataclass(frozen=True)
class Login:
    name_id: NameID | None
    attributes: Attributes = field(repr=False)
    authn_instant: float
    context_class: str


def plain(value: str | NameID) -> str:
    return value.value if isinstance(value, NameID) else value


def read_login(assertion: Element, verifier: Verifier) -> Login:
    statement = xml.find(assertion, "saml:AuthnStatement")
    if statement is None:
        raise BadMessage("the assertion has no AuthnStatement")
    now = time.time()
    instant = xml.parse_time(statement.get("AuthnInstant", ""))
    session_end = statement.get("SessionNotOnOrAfter")
    if instant > now + verifier.clock_skew or (
        session_end and xml.parse_time(session_end) <= now - verifier.clock_skew
    ):
        raise StaleMessage("the session at the IdP has ended or is dated in the future")
    context_class = xml.text(xml.find(statement, "saml:AuthnContext/saml:AuthnContextClassRef"))
    return Login(
        name_id=read_subject(assertion, verifier),
        attributes=read_attributes(assertion, verifier),
        authn_instant=min(instant, now),
        context_class=context_class or names.UNSPECIFIED_CONTEXT,
    )


def read_subject(verified: Element, verifier: Verifier) -> NameID | None:
    found = _opened(verified, "saml:Subject", "saml:NameID", "saml:EncryptedID", verifier)
    return _name_id(found[0]) if found else None


def read_attributes(assertion: Element, verifier: Verifier) -> Attributes:
    attributes: dict[str, list[str | NameID]] = {}
    for attribute in _opened(
        assertion, "saml:AttributeStatement", "saml:Attribute", "saml:EncryptedAttribute", verifier
    ):
        values = attributes.setdefault(friendly_name(attribute.get("Name", "")), [])
        for value in attribute:
            if len(value) == 0 and xml.text(value):
                values.append(xml.text(value))
            elif len(value) == 1 and value[0].tag == xml.tag("saml:NameID"):
                values.append(_name_id(value[0]))
    return attributes


def _opened(
    verified: Element, parent: str, name: str, encrypted_name: str, verifier: Verifier
) -> list[Element]:
    # The sender is authenticated by now, so CBC is no oracle for a stranger.
    return [
        each if each.tag == xml.tag(name) else verifier.decrypt(each, name, allow_cbc=True)
        for each in xml.find_all(verified, f"{parent}/{name} | {parent}/{encrypted_name}")
    ]


def _name_id(element: Element) -> NameID:
    return NameID(
        xml.text(element),
        element.get("Format", names.UNSPECIFIED),
        element.get("NameQualifier"),
        element.get("SPNameQualifier"),
    )
