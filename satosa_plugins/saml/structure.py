"""Checks the structure of a message before any signature in it is trusted.

Rules:
- IDs are unique in the whole document, the parts that are never read included.
- The message must follow the SAML schemas, but for faults in what is never read: the inside of
  attributes and extensions, advice, key hints, XML attributes of other namespaces, and the first
  character of an ID.
- A part that holds a SAML message, an assertion or a signature gets no such pardon, since that is
  where a wrapping attack hides the genuine one.
- No XML attribute in a signature's SignedInfo has a namespace. xmlsec would take `x:Algorithm`
  or `x:URI` for the plain one, and so act on something other than what our rules have checked.
- The message itself is never changed. What is pardoned is taken out of a copy.
"""

import copy
import re

from lxml import etree

from satosa_plugins.errors import BadMessage
from satosa_plugins.saml import schema, xml
from satosa_plugins.saml.names import NAMESPACES
from satosa_plugins.saml.xml import Element

MAX_ID_LENGTH = 256
# No bracket or quote: xmlsec puts a reference's ID into an XPointer expression.
PLAIN_ID = re.compile(r"[\w.-]+", re.ASCII)
# The schema lets this element hold any other, and checks that one.
HOLDER = "AttributeValue"

_ID_NAMES = frozenset(("ID", "Id", f"{{{NAMESPACES['xml']}}}id"))
_ASSERTION = "(self::saml:Assertion | saml:Assertion)"
_UNREAD = " | ".join(
    (
        "self::saml:Attribute | saml:Attribute | samlp:Extensions",
        "samlp:Status/samlp:StatusDetail",
        f"{_ASSERTION}/saml:AttributeStatement/saml:Attribute",
        f"{_ASSERTION}/saml:Advice",
        f"{_ASSERTION}/saml:Statement | {_ASSERTION}/saml:AuthzDecisionStatement",
        f"{_ASSERTION}/saml:AuthnStatement/saml:SubjectLocality",
        f"{_ASSERTION}/saml:AuthnStatement/saml:AuthnContext/saml:AuthenticatingAuthority",
        f"{_ASSERTION}/saml:Subject/saml:SubjectConfirmation/saml:SubjectConfirmationData/*",
        "samlp:Scoping/samlp:RequesterID",
        "(. | saml:Assertion)/ds:Signature/ds:KeyInfo",
        ".//xenc:EncryptedKey/ds:KeyInfo",
    )
)
_SHADOWING = "(. | saml:Assertion)/ds:Signature/ds:SignedInfo[.//@*[namespace-uri()]]"
_NEVER_PARDONED = [
    xml.tag(name)
    for name in ("saml:Assertion", "saml:EncryptedAssertion", "samlp:*", "ds:Signature")
]
# In a tree, lxml counts an element's siblings for each fault, which takes quadratic time.
_MANY_SIBLINGS = 200
_WIDE = f"descendant-or-self::*[*[{_MANY_SIBLINGS + 1}]]"


def validate(element: Element, expected: str) -> None:
    if element.tag != xml.tag(expected):
        raise BadMessage(f"the message is not a {expected}, but {xml.name_of(element.tag)}")
    ids, elements, has_namespaced = _survey(element)
    if len(ids) != len(set(ids)):
        raise BadMessage("an ID in the message is repeated")
    if ids and max(map(len, ids)) > MAX_ID_LENGTH:
        raise BadMessage(f"an ID in the message is over {MAX_ID_LENGTH} characters")
    if has_namespaced and xml.find(element, _SHADOWING) is not None:
        raise BadMessage("ds:SignedInfo holds an XML attribute of another namespace")
    is_wide = elements > _MANY_SIBLINGS and xml.find(element, _WIDE) is not None
    # Of a part or a copy that is validated as a tree, lxml keeps each ID for the thread's life.
    whole = None if is_wide else _document_that_is_only(element)
    is_valid = _is_valid_as_stream(element) if whole is None else schema.is_valid(whole)
    if not is_valid and not _is_valid_as_stream(read := _what_is_read(element)):
        raise BadMessage(f"the message does not follow the SAML schema: {_first_fault(read)}")


def _document_that_is_only(element: Element) -> Element | None:
    if (parent := element.getparent()) is None:
        return element
    is_holder = parent.tag == xml.tag(f"saml:{HOLDER}") and parent.getparent() is None
    return parent if is_holder and len(parent) == 1 and not parent.attrib else None


def _survey(element: Element) -> tuple[list[str], int, bool]:
    """Of the whole document: its IDs and elements, and whether an XML attribute has a namespace."""
    ids, elements, has_namespaced = [], 0, False
    for each in element.getroottree().iter():
        elements += 1
        for name in each.keys():  # noqa: SIM118 (an element is no dict)
            if name in _ID_NAMES:
                ids.append(xml.attribute(each, name))
            has_namespaced |= name[0] == "{"
    return ids, elements, has_namespaced


def _is_valid_as_stream(element: Element) -> bool:
    try:
        etree.fromstring(xml.serialize(element), etree.XMLParser(schema=schema.saml_schema()))
    except etree.XMLSyntaxError:
        return False
    return True


def _first_fault(invalid: Element) -> str:
    """It cuts long lists short, so it takes a copy."""
    wide = xml.find_all(invalid, _WIDE)
    for parent in wide:
        del parent[_MANY_SIBLINGS:]
    holder = xml.name_of((wide or [invalid])[0].tag)
    return schema.first_fault(invalid) or f"{holder} has a fault far down its list of children"


def _what_is_read(original: Element) -> Element:
    message = copy.deepcopy(original)
    hiding_places = _hiding_places(message)
    for part in xml.find_all(message, _UNREAD):
        if part not in hiding_places:
            _remove(part)
    for statement in xml.find_all(message, f"{_ASSERTION}/saml:AttributeStatement[not(*)]"):
        _remove(statement)
    for element in message.iter(etree.Element):
        for name, value in element.items():
            if name.startswith("{"):
                del element.attrib[name]
            elif name in ("ID", "Id", "InResponseTo") and PLAIN_ID.fullmatch(value):
                element.set(name, f"_{value}")
    return message


def _hiding_places(message: Element) -> set[Element]:
    """All that holds a part which is never pardoned. Each element is visited once."""
    found: set[Element] = set()
    for part in message.iterdescendants(*_NEVER_PARDONED):
        for holder in part.iterancestors():
            if holder in found:
                break
            found.add(holder)
    return found


def _remove(part: Element) -> None:
    parent = part.getparent()
    if parent is None:
        # A decrypted attribute stands alone.
        part.clear()
        part.set("Name", "unread")
    else:
        parent.remove(part)
