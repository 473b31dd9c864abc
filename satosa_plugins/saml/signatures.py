"""XML signatures and the detached signatures of the Redirect binding.

A signature is accepted only if:
- it verifies under a key from the peer's metadata; KeyInfo is never read;
- it is a direct child of the element, with one Reference, to that element's ID;
- it uses only the enveloped and exclusive canonicalisation transforms, and has no ds:Object;
- its algorithms are RSA or ECDSA with SHA-2, or RSA with SHA-1 for a peer that is excused.

A metadata document may also use an empty Reference, and inclusive canonicalisation.
"""

import base64
import copy
import hashlib
from functools import lru_cache

import xmlsec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from lxml import etree

from satosa_plugins.crypto.key_pairs import KeyPair, PublicKey
from satosa_plugins.errors import BadMessage
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.peers import Certificate, Peer
from satosa_plugins.saml.xml import Element

_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
RSA_SHA256 = _MORE + "rsa-sha256"
SHA256 = names.XENC + "sha256"

_RSA_SHA1 = names.DS + "rsa-sha1"
_SHA1 = names.DS + "sha1"
_ENVELOPED = names.DS + "enveloped-signature"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_CANONICALISATIONS = (_EXCLUSIVE, _EXCLUSIVE + "WithComments")
_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_INCLUSIVE = (_C14N, _C14N + "#WithComments")
_DIGESTS = (SHA256, _MORE + "sha384", names.XENC + "sha512", _SHA1)
_HASHES: dict[str, hashes.HashAlgorithm] = {
    f"{_MORE}{family}-{algorithm.name}": algorithm
    for family in ("rsa", "ecdsa")
    for algorithm in (hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
} | {_RSA_SHA1: hashes.SHA1()}  # noqa: S303 (behind unsafe_allow_sha1)
_MAX_PREFIX_LIST = 256


def sign(element: Element, key: KeyPair) -> None:
    """Sign in place, after the Issuer if there is one, as the schemas ask.

    Our own elements need one fixed shape of signature, at half the cost of xmlsec's general one.
    """
    signature = copy.copy(_signature_template(key))
    signed_info, value, _ = signature
    reference = signed_info[2]
    reference.set("URI", f"#{element.get('ID')}")
    reference[2].text = base64.b64encode(hashlib.sha256(_canonical(element)).digest()).decode()
    value.text = base64.b64encode(sign_octets(_canonical(signed_info), key)).decode()
    element.insert(int(len(element) > 0 and element[0].tag == xml.tag("saml:Issuer")), signature)


def _canonical(element: Element) -> bytes:
    return etree.tostring(element, method="c14n", exclusive=True, with_comments=False)


@lru_cache(maxsize=64)
def _signature_template(key: KeyPair) -> Element:
    signature = xml.new("ds:Signature")
    info = xml.add(signature, "ds:SignedInfo")
    xml.add(info, "ds:CanonicalizationMethod", Algorithm=_EXCLUSIVE)
    xml.add(info, "ds:SignatureMethod", Algorithm=RSA_SHA256)
    reference = xml.add(info, "ds:Reference")
    transforms = xml.add(reference, "ds:Transforms")
    xml.add(transforms, "ds:Transform", Algorithm=_ENVELOPED)
    xml.add(transforms, "ds:Transform", Algorithm=_EXCLUSIVE)
    xml.add(reference, "ds:DigestMethod", Algorithm=SHA256)
    xml.add(reference, "ds:DigestValue")
    xml.add(signature, "ds:SignatureValue")
    add_key_info(signature, key.certificate_der)
    return signature


def add_key_info(parent: Element, certificate_der: bytes) -> None:
    data = xml.add(xml.add(parent, "ds:KeyInfo"), "ds:X509Data")
    xml.add(data, "ds:X509Certificate", base64.b64encode(certificate_der).decode())


def is_signed(element: Element) -> bool:
    return xml.find(element, "ds:Signature") is not None


def verify(element: Element, peer: Peer, *, is_metadata: bool = False) -> Certificate:
    """Raise unless `peer` signed `element`, whose signature has passed schema validation."""
    signature = _well_shaped_signature(element, peer, is_metadata)
    for certificate in _signing_certificates(peer):
        context = xmlsec.SignatureContext()
        try:
            if element.get("ID"):
                context.register_id(element, "ID")
            context.key = _public_key(certificate)
            context.verify(signature)
        except xmlsec.Error:
            continue
        return certificate
    if is_metadata:
        raise BadMessage("its signature does not verify under any configured certificate")
    raise _no_key_matches(peer)


def sign_octets(octets: bytes, key: KeyPair) -> bytes:
    return key.private_key.sign(octets, padding.PKCS1v15(), hashes.SHA256())


def verify_octets(octets: bytes, signature: bytes, algorithm: str, peer: Peer) -> None:
    _check_algorithms(peer, algorithm)
    for certificate in _signing_certificates(peer):
        if _octets_verify(certificate.key, octets, signature, algorithm):
            return
    raise _no_key_matches(peer)


def _octets_verify(key: PublicKey | None, octets: bytes, signature: bytes, algorithm: str) -> bool:
    digest, is_ecdsa = _HASHES[algorithm], "ecdsa" in algorithm
    try:
        if isinstance(key, rsa.RSAPublicKey) and not is_ecdsa:
            key.verify(signature, octets, padding.PKCS1v15(), digest)
        elif isinstance(key, ec.EllipticCurvePublicKey) and is_ecdsa:
            # Peers send either r and s side by side, as in XML signatures, or DER.
            half = (key.key_size + 7) // 8
            if len(signature) == 2 * half:
                r, s = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
                signature = encode_dss_signature(r, s)
            key.verify(signature, octets, ec.ECDSA(digest))
        else:
            return False
    except InvalidSignature:
        return False
    return True


def _well_shaped_signature(element: Element, peer: Peer, is_metadata: bool) -> Element:
    def refuse(cause: str) -> BadMessage:
        return BadMessage(cause, peer=peer.entity_id)

    signatures = xml.find_all(element, "ds:Signature")
    if len(signatures) != 1:
        raise refuse("the message is not signed")
    signature = signatures[0]
    references = xml.find_all(signature, "ds:SignedInfo/ds:Reference")
    uris = [f"#{element.get('ID')}"] if element.get("ID") else []
    if len(references) != 1 or references[0].get("URI") not in uris + [""] * is_metadata:
        raise refuse("the signature does not refer to the element that holds it, and that alone")
    if xml.find(signature, "ds:Object") is not None:
        raise refuse("the signature has a ds:Object")
    canonicalisation, method, *transforms, digest = xml.values(
        signature,
        "ds:SignedInfo/*/@Algorithm | ds:SignedInfo/ds:Reference/ds:Transforms/*/@Algorithm"
        " | ds:SignedInfo/ds:Reference/ds:DigestMethod/@Algorithm",
    )
    allowed = _CANONICALISATIONS + _INCLUSIVE * is_metadata
    if canonicalisation not in allowed or transforms not in [
        [_ENVELOPED],
        *([_ENVELOPED, each] for each in allowed),
    ]:
        raise refuse("the signature uses a transform that is not allowed")
    if len("".join(xml.values(signature, "ds:SignedInfo//@PrefixList"))) > _MAX_PREFIX_LIST:
        raise refuse("the signature's list of namespace prefixes is too long")
    _check_algorithms(peer, method, digest)
    return signature


def _check_algorithms(peer: Peer, method: str, digest: str = SHA256) -> None:
    if method not in _HASHES or digest not in _DIGESTS:
        raise BadMessage("the signature algorithm is not supported", peer=peer.entity_id)
    if (method == _RSA_SHA1 or digest == _SHA1) and not peer.unsafe_allow_sha1:
        raise BadMessage("the signature uses SHA-1; sign with SHA-256", peer=peer.entity_id)


def _signing_certificates(peer: Peer) -> list[Certificate]:
    certificates = peer.signing_certificates()
    if not certificates:
        cause = f"the {peer.role}'s metadata has no signing key that is strong enough"
        raise BadMessage(cause, peer=peer.entity_id)
    return certificates


def _no_key_matches(peer: Peer) -> BadMessage:
    cause = f"the signature does not verify under any key in the {peer.role}'s metadata"
    return BadMessage(cause, peer=peer.entity_id)


@lru_cache(maxsize=4096)
def _public_key(certificate: Certificate) -> xmlsec.Key:
    if certificate.key is None:
        raise xmlsec.Error("the certificate holds no usable key")
    pem = certificate.key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return xmlsec.Key.from_memory(pem, xmlsec.constants.KeyDataFormatPem)
