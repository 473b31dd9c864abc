"""Opens what a peer has encrypted to us: AES, under a key that RSA-OAEP transports.

The log always gets the true cause of a failure. The sender gets it only where it is no oracle:
- A stranger is told the same of every failure past the choice of cipher.
- A sender whose signature was verified is told the cause, unless that depends on the plaintext
  of CBC. One trusted IdP could otherwise sign, and so probe, another's ciphertext.
"""

import binascii
import os
from collections.abc import Sequence

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.ciphers import Cipher, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.ciphers.algorithms import AES

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import BadMessage, Refusal
from satosa_plugins.saml import algorithms, canonical, structure, xml
from satosa_plugins.saml.algorithms import CBC, CIPHERS, OAEP_DIGESTS, OAEP_MASKS
from satosa_plugins.saml.key_info import oaep_hashes_of
from satosa_plugins.saml.xml import Element

MAX_ENCRYPTED_KEYS = 4


def decrypt(
    container: Element,
    expected: str,
    keys: Sequence[KeyPair],
    *,
    authenticated: bool,
    unsafe_allow_cbc: bool = False,
) -> Element:
    """The one element inside `container`, with its structure checked."""

    def name() -> str:
        return xml.name_of(container.tag)

    cipher = "".join(xml.values(container, "xenc:EncryptedData/xenc:EncryptionMethod/@Algorithm"))
    if cipher not in CIPHERS:
        stated = algorithms.name_of(cipher)
        raise BadMessage(f"{name()} uses {stated}, which is not supported; use AES-GCM")
    if cipher in CBC and not (authenticated or unsafe_allow_cbc):
        raise BadMessage(f"{name()} uses AES-CBC, which needs a signed response; or use AES-GCM")
    key_fault: Refusal | None = None
    try:
        key = _unwrap_key(container, keys, CIPHERS[cipher])
    except BadMessage as refusal:
        # It goes on under a random key, and so fails where a wrong one would.
        key, key_fault = os.urandom(CIPHERS[cipher]), refusal
    try:
        element = _parse_in_place_of(container, _plaintext(container, cipher, key))
        structure.validate(element, expected)
    except Refusal as refusal:
        fault = key_fault or refusal
        cause = f"in {name()}, {fault.cause}"
        if authenticated and (key_fault or cipher not in CBC):
            raise type(fault)(cause) from None
        shown = "the encrypted part cannot be read; this site's log has the cause"
        raise BadMessage(shown, note=cause) from None
    return element


def _unwrap_key(container: Element, keys: Sequence[KeyPair], key_bytes: int) -> bytes:
    inside = xml.find_all(container, "xenc:EncryptedData/ds:KeyInfo/xenc:EncryptedKey")
    faults = []
    for wrapped in (inside + xml.find_all(container, "xenc:EncryptedKey"))[:MAX_ENCRYPTED_KEYS]:
        try:
            return _open_key(wrapped, keys, key_bytes)
        except BadMessage as refusal:
            faults.append(refusal)
    raise faults[0] if faults else BadMessage("there is no xenc:EncryptedKey")


def _open_key(wrapped: Element, keys: Sequence[KeyPair], key_bytes: int) -> bytes:
    oaep, ciphertext = _oaep_of(wrapped), _decoded(wrapped, "xenc:CipherData/xenc:CipherValue")
    for pair in keys:
        try:
            key = pair.private_key.decrypt(ciphertext, oaep)
        except ValueError:
            continue
        if len(key) == key_bytes:
            return key
        raise BadMessage("the transported key's length does not fit the cipher")
    raise BadMessage("none of this site's keys opens it; the sender's copy of our metadata is old")


def _oaep_of(wrapped: Element) -> padding.OAEP:
    method = xml.find(wrapped, "xenc:EncryptionMethod")
    transport = "" if method is None else method.get("Algorithm", "").strip()
    if method is None or transport not in algorithms.KEY_TRANSPORTS:
        stated = algorithms.name_of(transport)
        raise BadMessage(f"the key transport is {stated}, which is not supported; use RSA-OAEP")
    digest, mask = oaep_hashes_of(method)
    if digest not in OAEP_DIGESTS or mask not in OAEP_MASKS:
        stated = algorithms.name_of(mask if digest in OAEP_DIGESTS else digest)
        raise BadMessage(f"the key transport uses {stated}, which is not supported")
    label = _decoded(method, "xenc:OAEPparams") or None
    return padding.OAEP(padding.MGF1(OAEP_MASKS[mask]), OAEP_DIGESTS[digest], label)


def _plaintext(container: Element, cipher: str, key: bytes) -> bytes:
    ciphertext = _decoded(container, "xenc:EncryptedData/xenc:CipherData/xenc:CipherValue")
    try:
        if cipher not in CBC:
            return AESGCM(key).decrypt(ciphertext[:12], ciphertext[12:], None)
        decryptor = Cipher(AES(key), modes.CBC(ciphertext[:16])).decryptor()
        padded = decryptor.update(ciphertext[16:]) + decryptor.finalize()
        # XML Encryption fixes only the last byte of the padding.
        if not padded or not 1 <= padded[-1] <= 16:
            raise ValueError("bad padding")
        return padded[: -padded[-1]]
    except (ValueError, InvalidTag):
        raise BadMessage("the ciphertext is damaged") from None


def _parse_in_place_of(container: Element, plaintext: bytes) -> Element:
    """The plaintext may rely on namespaces that were declared around it."""
    declarations = ""
    for prefix, uri in container.nsmap.items():
        declarations += canonical.optional(f"xmlns:{prefix}" if prefix else "xmlns", uri)
    # Some senders serialise the element as a whole document.
    if plaintext.startswith(b"<?xml "):
        plaintext = plaintext.partition(b"?>")[2]
    # Under the container's prefix: a further declaration would change an inclusive digest.
    holder = f"{container.prefix}:{structure.HOLDER}" if container.prefix else structure.HOLDER
    found = xml.parse(f"<{holder}{declarations}>".encode() + plaintext + f"</{holder}>".encode())
    if len(found) != 1:
        raise BadMessage("the plaintext is not one element")
    return found[0]


def _decoded(element: Element, path: str) -> bytes:
    try:
        return binascii.a2b_base64(xml.text(xml.find(element, path)))
    except ValueError:
        raise BadMessage(f"{path.rpartition('/')[2]} is not base64") from None
