"""Reading and building XML trees."""

import os
import re
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache, lru_cache

from lxml import etree

from satosa_plugins.errors import BadMessage, TooLarge
from satosa_plugins.saml.names import NAMESPACES

Element = etree._Element

# Canonicalisation is worse than linear in these, and runs before a sender is known to be honest.
MAX_ELEMENTS = 20_000
MAX_ATTRIBUTES = 10_000
# A namespace is sent once, but copied for each node in it.
MAX_NAMESPACE_LENGTH = 256

SPACE = " \t\r\n"
_PREFIXES = {uri: prefix for prefix, uri in NAMESPACES.items()}
_PARSER_RULES = {
    code: name.removeprefix("ERR_").lower().replace("_", " ")
    for name, code in vars(etree.ErrorTypes).items()
    if name.startswith(("ERR_", "NS_ERR_"))
}


class _ThisThread(threading.local):
    """lxml keeps every name that a thread has parsed, until that thread and its parser are gone."""

    def __init__(self) -> None:
        # A comment inside a signed value does not break the signature, but would cut `.text` short.
        self.parser = etree.XMLParser(
            encoding="utf-8",
            resolve_entities=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
        )
        self.bytes_kept = 0


_this_thread = _ThisThread()
_names_kept = etree.memory_debugger.dict_size  # type: ignore[attr-defined]


# Finds start tags and a DTD, and steps over the places where their like is only text.
_MARKUP = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)|(?P<dtd><!DOCTYPE)"
    rb"""|(?P<tag><(?![/!])(?>(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*))""",
    re.DOTALL,
)
_QUOTED = re.compile(rb""""[^"]*"|'[^']*'""")
# A value is never longer than its spelling. A long prefix counts too, which bounds the search.
_MAYBE_A_LONG_NAMESPACE = re.compile(
    rb"""xmlns(?:[^=]{0,64}+=\s*+(?:"[^"]{%d}|'[^']{%d})|[^=]{65})"""
    % (MAX_NAMESPACE_LENGTH, MAX_NAMESPACE_LENGTH)
)


def parse(data: bytes) -> Element:
    """Parse a message in UTF-8. Errors repeat nothing of it."""
    is_long = len(data) > min(MAX_ELEMENTS, MAX_ATTRIBUTES)
    is_dense = is_long and (data.count(b"<") > MAX_ELEMENTS or data.count(b"=") > MAX_ATTRIBUTES)
    if is_dense or data.find(b"<!DOCTYPE") >= 0:
        _check_markup(data)
    names_before = _names_kept()
    try:
        root = etree.fromstring(data, _this_thread.parser)
    except etree.XMLSyntaxError as error:
        # libxml2's own words quote the message, but the name of its rule does not.
        rule = _PARSER_RULES.get(error.code, "syntax")
        place = "line {}, column {}".format(*error.position)
        raise BadMessage(
            f"the message is not well-formed XML in UTF-8: {rule} at {place}"
        ) from None
    finally:
        if _names_kept() != names_before:
            _this_thread.bytes_kept += len(data)
    if root.getroottree().docinfo.internalDTD is not None:
        raise BadMessage("the message has a DTD")
    if _MAYBE_A_LONG_NAMESPACE.search(data) and _longest_namespace(root) > MAX_NAMESPACE_LENGTH:
        raise TooLarge(f"the message has a namespace of over {MAX_NAMESPACE_LENGTH} characters")
    return root


def bytes_kept_by_this_thread() -> int:
    """The size of the messages that have brought it new names."""
    return _this_thread.bytes_kept


def _longest_namespace(root: Element) -> int:
    declared = (found[1] for _, found in etree.iterwalk(root, ("start-ns",)) if found)
    return max(map(len, declared), default=0)


def _check_markup(data: bytes) -> None:
    """The exact count, for a message whose characters alone leave the limits in doubt."""
    elements = attributes = 0
    for found in _MARKUP.finditer(data):
        if found["dtd"]:
            raise BadMessage("the message has a DTD")
        if found["tag"]:
            elements, attributes = elements + 1, attributes + len(_QUOTED.findall(found["tag"]))
            if elements > MAX_ELEMENTS:
                raise TooLarge(f"the message has over {MAX_ELEMENTS} elements")
            if attributes > MAX_ATTRIBUTES:
                raise TooLarge(f"the message has over {MAX_ATTRIBUTES} XML attributes")


def name_of(qualified: object) -> str:
    """For an error: `saml:Issuer` from lxml's notation. A foreign name is not repeated."""
    found = re.fullmatch(r"(?:\{(.*)\})?([A-Za-z][A-Za-z0-9]{0,39})", str(qualified))
    if found and found[1] is None:
        return found[2]
    if found and found[1].startswith("urn:oasis:names:tc:SAML:1."):
        return f"SAML 1's {found[2]}"
    return f"{_PREFIXES[found[1]]}:{found[2]}" if found and found[1] in _PREFIXES else "(foreign)"


def serialize(element: Element) -> bytes:
    return etree.tostring(element, encoding="utf-8", with_tail=False)


@cache
def tag(name: str) -> str:
    """`saml:Issuer` in lxml's notation."""
    prefix, local_name = name.split(":")
    return f"{{{NAMESPACES[prefix]}}}{local_name}"


@cache
def _xpath(path: str) -> etree.XPath:
    # lxml registers each namespace anew at every call, so it gets only those that the path uses.
    used = {prefix: uri for prefix, uri in NAMESPACES.items() if f"{prefix}:" in path}
    return etree.XPath(path, namespaces=used, regexp=False, smart_strings=False)


@cache
def _steps(path: str) -> tuple[tuple[str, ...], str] | None:
    """The tags and the XML attribute in a path that only goes down by names. None for any other."""
    if plain := re.fullmatch(r"(\w+:\w+(?:/\w+:\w+)*)(?:/@(\w+))?", path):
        return tuple(map(tag, plain[1].split("/"))), plain[2]
    return None


def find_all(element: Element, path: str) -> list[Element]:
    """`path` is XPath. A plain one is followed without libxml2's engine, which is slow to start."""
    if (steps := _steps(path)) is None:
        return _xpath(path)(element)  # type: ignore[no-any-return]
    found = [element]
    for name in steps[0]:
        parents, found = found, []
        for parent in parents:
            found += parent.iterchildren(name)
    return found


def children(element: Element) -> list[Element]:
    """Elements only: signed metadata keeps its processing instructions."""
    return [*element.iterchildren(etree.Element)]


def parts(element: Element, *names: str) -> Iterator[Element | None]:
    """The child of each name, where the schema has allowed only one."""
    found = {child.tag: child for child in element}
    return map(found.get, map(tag, names))


def attribute(element: Element | None, name: str) -> str:
    return "" if element is None else element.get(name, "").strip(SPACE)


def find(element: Element, path: str) -> Element | None:
    found = find_all(element, path)
    return found[0] if found else None


def values(element: Element, path: str) -> list[str]:
    """The trimmed values of the XML attributes at `path`."""
    if (steps := _steps(path)) is None:
        return [value.strip(SPACE) for value in _xpath(path)(element)]
    found = []
    for each in find_all(element, path):
        if (value := each.get(steps[1])) is not None:
            found.append(value.strip(SPACE))
    return found


def text(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip(SPACE)


def texts(element: Element, path: str) -> list[str]:
    return [*map(text, find_all(element, path))]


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
    return "_" + os.urandom(20).hex()


def format_time(instant: float) -> str:
    return _written_second(instant // 1)


@lru_cache(maxsize=16)
def _written_second(second: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))


def time_of(element: Element, attribute: str) -> float:
    try:
        return parse_time(element.get(attribute, ""))
    except BadMessage:
        what = f"{attribute} in {name_of(element.tag)}"
        raise BadMessage(f"{what} is not a valid xs:dateTime") from None


def parse_time(value: str, what: str = "a time") -> float:
    try:
        return (_recent_instant if len(value) < 40 else _instant)(value)
    except (ValueError, OverflowError):
        raise BadMessage(f"{what} is not a valid xs:dateTime") from None


def _instant(value: str) -> float:
    parsed = datetime.fromisoformat(value.strip())
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()


# A message states the same few times again and again, and so do the others of that second.
_recent_instant = lru_cache(maxsize=16)(_instant)
