"""XML Encryption as SAML uses it: AES under a key that RSA-OAEP transports.

The ciphers come straight from pyca/cryptography, since xmlsec would need a costly key manager
for each peer. CBC is not authenticated, so opening it for a stranger is a decryption oracle.
"""

import base64
import os
from collections.abc import Sequence
from xml.sax.saxutils import quoteattr

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import BadMessage, Refusal, UnknownPeer
from satosa_plugins.saml import xml
from satosa_plugins.saml.names import DS, XENC, XENC11
from satosa_plugins.saml.peers import Certificate, Peer
from satosa_plugins.saml.signatures import add_key_info
from satosa_plugins.saml.xml import Element

AES256_GCM = XENC11 + "aes256-gcm"
AES128_GCM = XENC11 + "aes128-gcm"
RSA_OAEP_MGF1P = XENC + "rsa-oaep-mgf1p"

MAX_ENCRYPTED_KEYS = 4

_GCM_KEY_BYTES = {f"{XENC11}aes{bits}-gcm": bits // 8 for bits in (128, 192, 256)}
_CBC_KEY_BYTES = {f"{XENC}aes{bits}-cbc": bits // 8 for bits in (128, 192, 256)}
# OAEP does not rely on collision resistance, and SHA-1 is the choice that every peer supports.
_SHA1 = hashes.SHA1()  # noqa: S303
_OAEP_HASHES: dict[str, hashes.HashAlgorithm] = {
    DS + "sha1": _SHA1,
    XENC + "sha256": hashes.SHA256(),
    XENC + "sha512": hashes.SHA512(),
    XENC11 + "mgf1sha1": _SHA1,
    XENC11 + "mgf1sha256": hashes.SHA256(),
    XENC11 + "mgf1sha512": hashes.SHA512(),
}


def encryption_certificate(peer: Peer) -> Certificate | None:
    """The key to encrypt to, or None if the peer has none. Never falls back to plain text."""
    offered = [
        each
        for each in peer.certificates
        if each.use == "encryption"
        or (each.use is None and not isinstance(each.key, ec.EllipticCurvePublicKey))
    ]
    usable = [each for each in offered if isinstance(each.key, rsa.RSAPublicKey)]
    if offered and not usable:
        cause = f"the {peer.role}'s encryption key is not an RSA key of at least 2048 bits"
        raise UnknownPeer(cause, peer=peer.entity_id)
    return usable[0] if usable else None


def encrypt(element: Element, container: Element, certificate: Certificate) -> None:
    """Put `element`, encrypted, into `container`, such as an EncryptedAssertion."""
    public_key, listed = certificate.key, certificate.encryption_methods
    if not isinstance(public_key, rsa.RSAPublicKey):
        raise TypeError("the certificate must come from encryption_certificate()")
    method = AES128_GCM if AES128_GCM in listed and AES256_GCM not in listed else AES256_GCM
    key, nonce = os.urandom(_GCM_KEY_BYTES[method]), os.urandom(12)

    data = xml.add(container, "xenc:EncryptedData", Type=XENC + "Element")
    xml.add(data, "xenc:EncryptionMethod", Algorithm=method)
    wrapped = xml.add(xml.add(data, "ds:KeyInfo"), "xenc:EncryptedKey")
    transport = xml.add(wrapped, "xenc:EncryptionMethod", Algorithm=RSA_OAEP_MGF1P)
    xml.add(transport, "ds:DigestMethod", Algorithm=DS + "sha1")
    add_key_info(wrapped, certificate.der)
    oaep = padding.OAEP(padding.MGF1(_SHA1), _SHA1, None)
    _add_cipher_value(wrapped, public_key.encrypt(key, oaep))
    _add_cipher_value(data, nonce + AESGCM(key).encrypt(nonce, xml.serialize(element), None))


def decrypt(container: Element, keys: Sequence[KeyPair], *, allow_cbc: bool) -> Element:
    """The one element inside `container`. Failures that depend on the plaintext all look alike."""
    method = "".join(xml.values(container, "xenc:EncryptedData/xenc:EncryptionMethod/@Algorithm"))
    if method in _CBC_KEY_BYTES and not allow_cbc:
        raise BadMessage("AES-CBC needs a signed response, or unsafe_allow_cbc; use AES-GCM")
    key_bytes = _GCM_KEY_BYTES.get(method) or _CBC_KEY_BYTES.get(method)
    if key_bytes is None:
        raise BadMessage("the encryption algorithm is not supported; use AES-GCM")
    try:
        # A key that does not unwrap goes on as a random one, and fails where a wrong one would.
        key = _unwrap_key(container, keys, key_bytes) or os.urandom(key_bytes)
        ciphertext = _decoded(container, "xenc:EncryptedData/xenc:CipherData/xenc:CipherValue")
        if method in _GCM_KEY_BYTES:
            plaintext = AESGCM(key).decrypt(ciphertext[:12], ciphertext[12:], None)
        else:
            plaintext = _decrypt_cbc(key, ciphertext)
        return _parse_in_place_of(container, plaintext)
    except (ValueError, InvalidTag, Refusal):
        raise undecryptable() from None


def undecryptable() -> BadMessage:
    return BadMessage("the encrypted part cannot be read with this site's keys")


def _unwrap_key(container: Element, keys: Sequence[KeyPair], key_bytes: int) -> bytes | None:
    path = "xenc:EncryptedData/ds:KeyInfo/xenc:EncryptedKey | xenc:EncryptedKey"
    for wrapped in xml.find_all(container, path)[:MAX_ENCRYPTED_KEYS]:
        for pair in keys:
            try:
                ciphertext = _decoded(wrapped, "xenc:CipherData/xenc:CipherValue")
                key = pair.private_key.decrypt(ciphertext, _oaep_of(wrapped))
            except (ValueError, KeyError):
                continue
            if len(key) == key_bytes:
                return key
    return None


def _oaep_of(wrapped: Element) -> padding.OAEP:
    method = xml.find(wrapped, "xenc:EncryptionMethod")
    if method is None or method.get("Algorithm") not in (RSA_OAEP_MGF1P, XENC11 + "rsa-oaep"):
        raise ValueError("only RSA-OAEP may transport a key")

    def hash_at(path: str) -> hashes.HashAlgorithm:
        return _OAEP_HASHES["".join(xml.values(method, path)) or DS + "sha1"]

    return padding.OAEP(
        padding.MGF1(hash_at("xenc11:MGF/@Algorithm")),
        hash_at("ds:DigestMethod/@Algorithm"),
        _decoded(method, "xenc:OAEPparams") or None,
    )


def _decrypt_cbc(key: bytes, ciphertext: bytes) -> bytes:
    decryptor = Cipher(algorithms.AES(key), modes.CBC(ciphertext[:16])).decryptor()
    padded = decryptor.update(ciphertext[16:]) + decryptor.finalize()
    # XML Encryption fixes only the last byte of the padding.
    if not padded or not 1 <= padded[-1] <= 16:
        raise ValueError("bad padding")
    return padded[: -padded[-1]]


def _parse_in_place_of(container: Element, plaintext: bytes) -> Element:
    """The plaintext may rely on namespaces that were declared around it."""
    declarations = "".join(
        f" xmlns{':' + prefix if prefix else ''}={quoteattr(uri)}"
        for prefix, uri in container.nsmap.items()
    )
    (element,) = xml.parse(b"<decrypted%s>%s</decrypted>" % (declarations.encode(), plaintext))
    return element


def _decoded(element: Element, path: str) -> bytes:
    return base64.b64decode(xml.text(xml.find(element, path)))


def _add_cipher_value(parent: Element, value: bytes) -> None:
    data = xml.add(parent, "xenc:CipherData")
    xml.add(data, "xenc:CipherValue", base64.b64encode(value).decode())
