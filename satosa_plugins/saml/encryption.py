"""Encrypts for a peer, with the best algorithms that its metadata allows.

The ciphers come straight from pyca/cryptography, since xmlsec would need a costly key manager
for each peer. A peer that has an encryption key never gets plain text. CBC is not authenticated,
so the caller signs what holds the result.
"""

import os
from dataclasses import dataclass
from functools import cached_property

from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.padding import PKCS7

from satosa_plugins.crypto.fields import to_base64
from satosa_plugins.crypto.key_pairs import is_bare_key
from satosa_plugins.errors import UnknownPeer
from satosa_plugins.saml import algorithms, canonical, xml
from satosa_plugins.saml.algorithms import CIPHERS, KEY_TRANSPORTS, OAEP_DIGESTS, OAEP_MASKS
from satosa_plugins.saml.key_info import written_key_info
from satosa_plugins.saml.names import XENC
from satosa_plugins.saml.peers import Certificate, Peer, per_peer
from satosa_plugins.saml.xml import Element


class NoCommonCipher(UnknownPeer):
    pass


@dataclass(frozen=True)
class Recipient:
    """A peer's key, with the URIs of the algorithms to use for it."""

    key: rsa.RSAPublicKey
    # The ds:KeyInfo that names the key, or nothing.
    hint: str
    cipher: str
    transport: str
    digest: str
    mask: str

    @cached_property
    def oaep(self) -> padding.OAEP:
        return padding.OAEP(padding.MGF1(OAEP_MASKS[self.mask]), OAEP_DIGESTS[self.digest], None)

    @cached_property
    def opening(self) -> str:
        """The xenc:EncryptedData for it, up to the wrapped key."""
        hashes = f'<ds:DigestMethod Algorithm="{self.digest}"></ds:DigestMethod>'
        if self.transport == algorithms.RSA_OAEP:
            hashes += f'<xenc11:MGF {canonical.XENC11} Algorithm="{self.mask}"></xenc11:MGF>'
        return (
            f'<xenc:EncryptedData {canonical.XENC} Type="{XENC}Element">'
            f'<xenc:EncryptionMethod Algorithm="{self.cipher}"></xenc:EncryptionMethod>'
            f"<ds:KeyInfo {canonical.DS}><xenc:EncryptedKey>"
            f'<xenc:EncryptionMethod Algorithm="{self.transport}">{hashes}</xenc:EncryptionMethod>'
            f"{self.hint}"
        )


@per_peer
def recipient_of(peer: Peer) -> Recipient | None:
    """None if the peer has no key to encrypt to. Raises if it has one that cannot be used."""
    offered = [
        each
        for each in peer.certificates
        if each.use == "encryption"
        or (each.use is None and not isinstance(each.key, ec.EllipticCurvePublicKey))
    ]
    if not offered:
        return None
    cause = f"the {peer.role}'s encryption key is not an RSA key of at least 2048 bits"
    refusal = UnknownPeer(cause, peer=peer.entity_id)
    for each in offered:
        if isinstance(key := each.key, rsa.RSAPublicKey):
            hint = "" if peer.is_partner or is_bare_key(each.der) else written_key_info(each.der)
            try:
                return Recipient(key, hint, _cipher(each, peer), *_transport(each, peer))
            except UnknownPeer as error:
                refusal = error
    raise refusal


def _cipher(certificate: Certificate, peer: Peer) -> str:
    listed = [each for each in certificate.encryption_methods if each.endswith(("-cbc", "-gcm"))]
    common = [each for each in CIPHERS if each in listed]
    if peer.cipher and (peer.cipher in common or not common):
        return peer.cipher
    if cipher := algorithms.best_of(CIPHERS, listed):
        return cipher
    named = ", ".join(map(algorithms.name_of, listed[:5]))
    cause = f"the {peer.role}'s metadata has no cipher in common with ours: it lists only {named}"
    raise NoCommonCipher(cause, peer=peer.entity_id)


def _transport(certificate: Certificate, peer: Peer) -> tuple[str, str, str]:
    known = (*KEY_TRANSPORTS, algorithms.RSA_1_5)
    listed = [each for each in certificate.encryption_methods if each in known]
    for transport in KEY_TRANSPORTS:
        stated = [each for each in certificate.oaep_hashes if each[0] == transport]
        if listed.count(transport) > len(stated) or not listed:
            return transport, algorithms.SHA1, algorithms.MGF1_SHA1
        for _, digest, mask in stated:
            if digest in OAEP_DIGESTS and mask in OAEP_MASKS:
                is_fixed = transport == algorithms.RSA_OAEP_MGF1P
                return transport, digest, algorithms.MGF1_SHA1 if is_fixed else mask
    if peer.cipher:
        return algorithms.RSA_OAEP_MGF1P, algorithms.SHA1, algorithms.MGF1_SHA1
    cause = f"the {peer.role}'s metadata has no key transport in common with ours, RSA-OAEP"
    raise NoCommonCipher(cause, peer=peer.entity_id)


def encrypt(element: Element, container: Element, recipient: Recipient) -> None:
    """Put `element`, encrypted, into `container`, such as an EncryptedAssertion."""
    container.append(canonical.as_element(encrypted_data(xml.serialize(element), recipient)))


def encrypted_data(plaintext: bytes, recipient: Recipient) -> str:
    """An element's xenc:EncryptedData, as canonical text."""
    key = os.urandom(CIPHERS[recipient.cipher])
    wrapped = recipient.key.encrypt(key, recipient.oaep)
    return (
        f"{recipient.opening}{_cipher_data(wrapped)}</xenc:EncryptedKey></ds:KeyInfo>"
        f"{_cipher_data(_encrypted(plaintext, recipient.cipher, key))}</xenc:EncryptedData>"
    )


def _encrypted(plaintext: bytes, cipher: str, key: bytes) -> bytes:
    if cipher in algorithms.GCM:
        nonce = os.urandom(12)
        return nonce + AESGCM(key).encrypt(nonce, plaintext, None)
    vector, padder = os.urandom(16), PKCS7(128).padder()
    encryptor = Cipher(AES(key), modes.CBC(vector)).encryptor()
    padded = padder.update(plaintext) + padder.finalize()
    return vector + encryptor.update(padded) + encryptor.finalize()


def _cipher_data(value: bytes) -> str:
    encoded = to_base64(value)
    return f"<xenc:CipherData><xenc:CipherValue>{encoded}</xenc:CipherValue></xenc:CipherData>"
