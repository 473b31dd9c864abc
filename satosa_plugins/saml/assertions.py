"""What an assertion says about a user, and reading it from a verified one."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from satosa_plugins.errors import BadMessage, Denied, StaleMessage
from satosa_plugins.plain_data import PlainData
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.attribute_names import friendly_name
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.saml.xml import Element

MAX_HOPS = 9


class NameID(PlainData, frozen=True):
    value: str
    format: str = names.UNSPECIFIED
    name_qualifier: str | None = None
    sp_name_qualifier: str | None = None


# Keyed by friendly name.
Attributes = Mapping[str, Sequence[str | NameID]]


@dataclass(frozen=True)
class ProxyRestriction:
    """How many more assertions may follow from this one, and for whom. Empty means anyone."""

    count: int | None = None
    audiences: Sequence[str] = ()

    def carried_on(self, service: str) -> "ProxyRestriction":
        """The restriction on our assertion for `service`. Raises Denied if there may be none.

        It is never looser than this one, and has no value by which the IdP could mark a user.
        """
        if self.count == 0:
            cause = "the IdP's saml:ProxyRestriction forbids the use of this login through a proxy"
            raise Denied(cause, "ProxyCountExceeded")
        if self.audiences and service not in self.audiences:
            raise Denied("the IdP's saml:ProxyRestriction does not list this service")
        return ProxyRestriction(one_hop_less(self.count), [service] if self.audiences else [])


def one_hop_less(count: int | None) -> int | None:
    """A rare count would mark a service or a user. SAML allows any lower one."""
    return None if count is None else min(count - 1, MAX_HOPS)


def read_count(element: Element | None, attribute: str) -> int | None:
    """Of a verified element, where the schema has made it a number of any length."""
    stated = None if element is None else element.get(attribute)
    return None if stated is None else int(min(float(stated), MAX_HOPS + 1))


class Login(PlainData, frozen=True):
    name_id: NameID | None
    attributes: Attributes
    authn_instant: float
    context_class: str
    proxy_restriction: ProxyRestriction | None = None
    session_index: str | None = None


def plain(value: str | NameID) -> str:
    return value.value if isinstance(value, NameID) else value


def read_login(assertion: Element, verifier: Verifier) -> Login:
    statement = xml.find(assertion, "saml:AuthnStatement")
    if statement is None:
        raise BadMessage("saml:Assertion has no saml:AuthnStatement")
    now = time.time()
    instant = xml.time_of(statement, "AuthnInstant")
    if instant > now + verifier.clock_skew:
        raise StaleMessage("AuthnInstant in saml:AuthnStatement is in the future; check the clocks")
    end = "SessionNotOnOrAfter"
    if statement.get(end) and xml.time_of(statement, end) <= now - verifier.clock_skew:
        raise StaleMessage(f"the session at the IdP has ended, by {end} in saml:AuthnStatement")
    context_class = xml.text(xml.find(statement, "saml:AuthnContext/saml:AuthnContextClassRef"))
    return Login(
        name_id=read_subject(assertion, verifier),
        attributes=read_attributes(assertion, verifier),
        authn_instant=min(instant, now),
        context_class=context_class or names.UNSPECIFIED_CONTEXT,
        proxy_restriction=_proxy_restriction(assertion),
        session_index=statement.get("SessionIndex"),
    )


def _proxy_restriction(assertion: Element) -> ProxyRestriction | None:
    found = xml.find_all(assertion, "saml:Conditions/saml:ProxyRestriction")
    if len(found) > 1:
        raise BadMessage("saml:Conditions has more than one saml:ProxyRestriction")
    if not found:
        return None
    return ProxyRestriction(read_count(found[0], "Count"), xml.texts(found[0], "saml:Audience"))


def read_subject(
    verified: Element, verifier: Verifier, holder: str = "saml:Subject"
) -> NameID | None:
    found = _opened(verified, holder, "saml:NameID", "saml:EncryptedID", verifier)
    return _name_id(found[0]) if found else None


def read_attributes(assertion: Element, verifier: Verifier) -> Attributes:
    attributes: dict[str, list[str | NameID]] = {}
    for attribute in _opened(
        assertion, "saml:AttributeStatement", "saml:Attribute", "saml:EncryptedAttribute", verifier
    ):
        values = attributes.setdefault(friendly_name(attribute.get("Name", "")), [])
        # The schema was not held against the inside of an attribute, so only these shapes count.
        for value in attribute.iterchildren(xml.tag("saml:AttributeValue")):
            is_nested = len(value) == 1 and value[0].tag == xml.tag("saml:NameID")
            holder = value[0] if is_nested else value
            if len(holder) == 0 and (text := xml.text(holder)):
                values.append(_name_id(holder) if is_nested else text)
    return attributes


def _opened(
    verified: Element, parent: str, name: str, encrypted_name: str, verifier: Verifier
) -> list[Element]:
    found, in_clear = [], xml.tag(name)
    for holder in [verified] if parent == "." else verified.iterchildren(xml.tag(parent)):
        for each in holder.iterchildren(in_clear, xml.tag(encrypted_name)):
            found.append(each if each.tag == in_clear else verifier.decrypt(each, name))
    return found


def _name_id(element: Element) -> NameID:
    return NameID(
        xml.text(element),
        names.name_id_format(element.get("Format")),
        element.get("NameQualifier"),
        element.get("SPNameQualifier"),
    )
