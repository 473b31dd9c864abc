"""Reading and building XML trees."""

import secrets
import time
from datetime import UTC, datetime
from functools import cache

from lxml import etree

from satosa_plugins.errors import BadMessage, TooLarge
from satosa_plugins.saml.names import NAMESPACES

Element = etree._Element

# Canonicalisation is worse than linear in these, and runs before a sender is known to be honest.
MAX_TAGS = 20_000
MAX_ATTRIBUTES = 10_000
# A namespace is sent once, but copied for each node in it.
MAX_NAMESPACE_LENGTH = 256

_XML_SPACE = " \t\r\n"

# A comment inside a signed value does not break the signature, but would cut `.text` short.
_PARSER = etree.XMLParser(
    encoding="utf-8",
    resolve_entities=False,
    no_network=True,
    remove_comments=True,
    remove_pis=True,
)


def parse(data: bytes) -> Element:
    """Parse a message in UTF-8. Errors repeat nothing of it."""
    if data.count(b"<") > MAX_TAGS or data.count(b"=") > MAX_ATTRIBUTES:
        raise TooLarge(f"the message has over {MAX_TAGS} tags or {MAX_ATTRIBUTES} attributes")
    if b"<!DOCTYPE" in data:
        raise BadMessage("the message has a DTD")
    try:
        root = etree.fromstring(data, _PARSER)
    except etree.XMLSyntaxError:
        raise BadMessage("the message is not well-formed XML in UTF-8") from None
    declared = (found[1] for _, found in etree.iterwalk(root, ("start-ns",)) if found)
    if max(map(len, declared), default=0) > MAX_NAMESPACE_LENGTH:
        raise TooLarge(f"the message has a namespace of over {MAX_NAMESPACE_LENGTH} characters")
    return root


def serialize(element: Element) -> bytes:
    return etree.tostring(element, encoding="utf-8", with_tail=False)


@cache
def tag(name: str) -> str:
    """`saml:Issuer` in lxml's notation."""
    prefix, local_name = name.split(":")
    return f"{{{NAMESPACES[prefix]}}}{local_name}"


@cache
def _xpath(path: str) -> etree.XPath:
    return etree.XPath(path, namespaces=NAMESPACES, regexp=False, smart_strings=False)


def find_all(element: Element, path: str) -> list[Element]:
    found: list[Element] = _xpath(path)(element)
    return found


def find(element: Element, path: str) -> Element | None:
    found = find_all(element, path)
    return found[0] if found else None


def values(element: Element, path: str) -> list[str]:
    """The trimmed values of the XML attributes at `path`."""
    return [value.strip(_XML_SPACE) for value in _xpath(path)(element)]


def text(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip(_XML_SPACE)


def texts(element: Element, path: str) -> list[str]:
    return [text(found) for found in find_all(element, path)]


def flag(element: Element, name: str) -> bool:
    return element.get(name, "").strip() in ("true", "1")


def new(name: str, *prefixes: str, **attributes: str | None) -> Element:
    """A root element that declares its own prefix and `prefixes`."""
    declared = {prefix: NAMESPACES[prefix] for prefix in (name.split(":")[0], *prefixes)}
    return etree.Element(tag(name), _present(attributes), declared)


def add(parent: Element, name: str, text: str | None = None, **attributes: str | None) -> Element:
    """Append a child. Attributes that are None are left out."""
    prefix = name.partition(":")[0]
    child = etree.SubElement(parent, tag(name), _present(attributes), {prefix: NAMESPACES[prefix]})
    child.text = text
    return child


def _present(attributes: dict[str, str | None]) -> dict[str, str]:
    return {name: value for name, value in attributes.items() if value is not None}


def new_id() -> str:
    return "_" + secrets.token_hex(20)


def format_time(instant: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(instant))


def parse_time(value: str) -> float:
    try:
        parsed = datetime.fromisoformat(value.strip())
        return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise BadMessage("a time is not a valid xs:dateTime") from None
