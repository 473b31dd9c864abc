"""The HTTP-Redirect and HTTP-POST bindings."""

import binascii
import struct
import zlib
from collections.abc import Container, Mapping

from satosa_plugins.crypto.fields import to_base64
from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import BadMessage, TooLarge
from satosa_plugins.plain_data import PlainData
from satosa_plugins.queries import query_of, unescaped
from satosa_plugins.saml import canonical, names, signatures, xml
from satosa_plugins.saml.peers import Endpoint, Peer
from satosa_plugins.saml.xml import Element

# The standard says 80, which many SPs exceed. The value has to fit in a cookie.
MAX_RELAY_STATE_BYTES = 1024

_PLAINLY_XML = (b"<?xml ", b"<samlp:", b"<saml2p:")
# Left uncompressed, and signed with 4,096 bits, this still fits IIS's 2,048 bytes for a query.
_MAX_STORED_BYTES = 792
_STORED_BLOCK = struct.Struct("<BHH")


class QuerySignature(PlainData, frozen=True):
    octets: bytes
    algorithm: str
    value: bytes


class UnverifiedMessage(PlainData, frozen=True):
    document: bytes
    relay_state: str | None = None
    query_signature: QuerySignature | None = None


def browser_endpoints(url: str) -> list[Endpoint]:
    """Our endpoints for both bindings, under one address."""
    return [Endpoint(names.REDIRECT, f"{url}/redirect"), Endpoint(names.POST, f"{url}/post")]


def read_post(form: Mapping[str, object], name: str, max_bytes: int) -> UnverifiedMessage:
    encoded, relay_state = form.get(name), form.get("RelayState")
    if not isinstance(encoded, str) or not isinstance(relay_state, str | None):
        raise _lacking(name, form)
    if len(encoded) > max_bytes:
        raise TooLarge.over(max_bytes)
    payload = _decode(encoded, name)
    # Some SPs deflate here too, as for a redirect.
    inflated = None if payload.startswith(_PLAINLY_XML) else _inflated(payload, max_bytes)
    return UnverifiedMessage(inflated or payload, checked_relay_state(relay_state))


def read_redirect(query: str, name: str, max_bytes: int) -> UnverifiedMessage:
    """Takes the query string as it was sent: the signature covers the sender's own escaping."""
    raw: dict[str, str] = {}
    plain: dict[str, str] = {}
    for pair in query.split("&"):
        key, _, value = pair.partition("=")
        if key in (name, "RelayState", "SigAlg", "Signature"):
            if key in raw:
                raise BadMessage(f"the request has {key} twice")
            raw[key] = value
            # A plus in base64 is itself, whether or not the sender has escaped it.
            plain[key] = unescaped(value.replace("+", " ") if key == "RelayState" else value)
    if name not in raw:
        raise _lacking(name, [pair.partition("=")[0] for pair in query.split("&")])
    signature = None
    if "Signature" in raw or "SigAlg" in raw:
        signed = "&".join(
            f"{key}={raw[key]}" for key in (name, "RelayState", "SigAlg") if key in raw
        )
        signature_value = _decode(plain.get("Signature", ""), "Signature")
        signature = QuerySignature(signed.encode(), plain.get("SigAlg", ""), signature_value)
    payload = _decode(plain[name], name)
    document = _inflated(payload, max_bytes) or payload
    if document is payload and not payload.startswith(b"<"):
        raise BadMessage(f"{name} is not DEFLATE-compressed")
    return UnverifiedMessage(document, checked_relay_state(plain.get("RelayState")), signature)


def field_for(message: Element) -> str:
    return "SAMLResponse" if str(message.tag).endswith("Response") else "SAMLRequest"


class Delivery(PlainData, frozen=True):
    """A message on its way: a URL to go to, or with `fields` a form to post there."""

    url: str
    fields: Mapping[str, str] | None = None

    @classmethod
    def of(
        cls,
        message: Element,
        binding: str,
        relay_state: str | None,
        key: KeyPair | None,
        reader: Peer,
    ) -> "Delivery":
        """Signed, unless `key` is None."""
        location = message.get("Destination", "")
        if binding == names.REDIRECT:
            return cls(redirect_url(location, message, relay_state, key, reader))
        if key:
            signatures.sign(message, key, reader)
        return cls(location, post_fields(field_for(message), message, relay_state))

    @classmethod
    def of_request(
        cls, document: bytes, to: Endpoint, relay_state: str, key: KeyPair | None, reader: Peer
    ) -> "Delivery":
        """As `of`, for a request that we have written as text."""
        if to.binding != names.REDIRECT:
            return cls.of(canonical.as_element(document), to.binding, relay_state, key, reader)
        query = _redirect_query("SAMLRequest", document, relay_state, key, reader)
        return cls(with_query(to.location, query))


def post_fields(name: str, message: Element | bytes, relay_state: str | None) -> dict[str, str]:
    document = message if isinstance(message, bytes) else xml.serialize(message)
    return _fields(name, document, relay_state)


def redirect_url(
    location: str,
    message: Element,
    relay_state: str | None,
    key: KeyPair | None,
    reader: Peer | None = None,
) -> str:
    query = _redirect_query(field_for(message), xml.serialize(message), relay_state, key, reader)
    return with_query(location, query)


def _redirect_query(
    name: str, document: bytes, relay_state: str | None, key: KeyPair | None, reader: Peer | None
) -> str:
    fields = _fields(name, _deflated(document, relay_state), relay_state)
    if key is None:
        return query_of(fields)
    method, _ = signatures.methods_for(reader)
    signed = query_of({**fields, "SigAlg": method})
    signature = to_base64(signatures.sign_octets(signed.encode(), key, method))
    return f"{signed}&{query_of({'Signature': signature})}"


def with_query(url: str, query: str) -> str:
    return f"{url}{'&' if '?' in url else '?'}{query}"


def _fields(name: str, payload: bytes, relay_state: str | None) -> dict[str, str]:
    fields = {name: to_base64(payload)}
    return fields if relay_state is None else {**fields, "RelayState": relay_state}


def _decode(encoded: str, name: str) -> bytes:
    try:
        return binascii.a2b_base64("".join(encoded.split()), strict_mode=True)
    except ValueError:
        raise BadMessage(f"{name} is not base64") from None


def _deflated(document: bytes, relay_state: str | None) -> bytes:
    # Escaping may triple the RelayState.
    if len(document) + 3 * len((relay_state or "").encode()) > _MAX_STORED_BYTES:
        return zlib.compress(document, wbits=-zlib.MAX_WBITS)
    # One stored block, as in RFC 1951, 3.2.4. zlib takes long to set up even for that.
    return _STORED_BLOCK.pack(1, len(document), len(document) ^ 0xFFFF) + document


def _inflated(payload: bytes, max_bytes: int) -> bytes | None:
    """None unless it is DEFLATE, which XML never is to its end."""
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        document = inflater.decompress(payload, max_bytes + 1)
    except zlib.error:
        return None
    if len(document) > max_bytes:
        raise TooLarge.over(max_bytes)
    # Some senders flush the stream and never end it.
    return document if inflater.eof or document.rstrip().endswith(b">") else None


def _lacking(name: str, sent: Container[str]) -> BadMessage:
    if "SAMLart" in sent:
        return BadMessage("the artifact binding is not supported; use HTTP-POST")
    if "shire" in sent or "TARGET" in sent:
        return BadMessage("the request is in SAML 1, which is not supported")
    return BadMessage(f"the request has no {name}")


def checked_relay_state(relay_state: str | None) -> str | None:
    try:
        size = len((relay_state or "").encode())
    except UnicodeEncodeError:
        # SATOSA also takes a form as JSON, which can hold half of a character.
        raise BadMessage("RelayState is not valid Unicode") from None
    if size > MAX_RELAY_STATE_BYTES:
        raise BadMessage(f"RelayState is over {MAX_RELAY_STATE_BYTES} bytes")
    return relay_state
