"""XML signatures and the detached signatures of the Redirect binding.

A signature is accepted only if:
- it verifies under a key from the peer's metadata; KeyInfo is never read;
- it is a direct child of the element, with one Reference, to that element's ID;
- it uses only the enveloped and exclusive canonicalisation transforms, and has no ds:Object;
- its algorithms are RSA or ECDSA with SHA-2, or RSA with SHA-1 for a peer that is excused.

A metadata document may also use an empty Reference, and inclusive canonicalisation.
"""

import hashlib
from functools import lru_cache

import xmlsec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from lxml import etree

from satosa_plugins.crypto import digests
from satosa_plugins.crypto.fields import to_base64
from satosa_plugins.crypto.key_pairs import KeyPair, PublicKey, trusted_public_key
from satosa_plugins.errors import BadMessage
from satosa_plugins.saml import algorithms, canonical, names, xml
from satosa_plugins.saml.algorithms import RSA_SHA1, RSA_SHA256, SHA1, SHA256
from satosa_plugins.saml.key_info import written_key_info
from satosa_plugins.saml.peers import Certificate, Peer
from satosa_plugins.saml.xml import Element

_ENVELOPED = names.DS + "enveloped-signature"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_CANONICALISATIONS = (_EXCLUSIVE, _EXCLUSIVE + "WithComments")
_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_INCLUSIVE = (_C14N, _C14N + "#WithComments")
_DIGESTS = (*algorithms.DIGESTS, SHA1)
_HASHES = algorithms.RSA_SIGNATURES | algorithms.ECDSA_SIGNATURES
_HASHES[RSA_SHA1] = hashes.SHA1()  # noqa: S303 (behind unsafe_allow_sha1)
_HASHERS = {uri: getattr(hashlib, each.name) for uri, each in algorithms.DIGESTS.items()}
_HASHERS[SHA256] = digests.sha256
_MAX_PREFIX_LIST = 256


def methods_for(reader: Peer | None) -> tuple[str, str]:
    """The signature and the digest to use. One that lists none of ours still gets no SHA-1."""
    if reader is None:
        return RSA_SHA256, SHA256
    return reader.signature_method or RSA_SHA256, reader.digest_method or SHA256


def sign(element: Element, key: KeyPair, reader: Peer | None = None) -> None:
    """Sign in place, after the Issuer if there is one, as the schemas ask."""
    octets = etree.tostring(element, method="c14n", exclusive=True, with_comments=False)
    signature = canonical.as_element(signature_of(octets, element.get("ID", ""), key, reader))
    element.insert(int(len(element) > 0 and element[0].tag == xml.tag("saml:Issuer")), signature)


def signature_of(octets: bytes, element_id: str, key: KeyPair, reader: Peer | None) -> str:
    """The ds:Signature to put into an element whose canonical form is `octets`.

    Our own elements need one fixed shape of signature, at a fraction of the cost of xmlsec's.
    """
    method, digest = methods_for(reader)
    hashed = to_base64(_HASHERS[digest](octets).digest())
    info = (
        f'<ds:CanonicalizationMethod Algorithm="{_EXCLUSIVE}"></ds:CanonicalizationMethod>'
        f'<ds:SignatureMethod Algorithm="{method}"></ds:SignatureMethod>'
        f'<ds:Reference URI="#{canonical.attribute(element_id)}"><ds:Transforms>'
        f'<ds:Transform Algorithm="{_ENVELOPED}"></ds:Transform>'
        f'<ds:Transform Algorithm="{_EXCLUSIVE}"></ds:Transform></ds:Transforms>'
        f'<ds:DigestMethod Algorithm="{digest}"></ds:DigestMethod>'
        f"<ds:DigestValue>{hashed}</ds:DigestValue></ds:Reference>"
    )
    standing_alone = f"<ds:SignedInfo {canonical.DS}>{info}</ds:SignedInfo>"
    value = to_base64(sign_octets(standing_alone.encode(), key, method))
    hint = "" if reader and reader.is_partner else written_key_info(key.certificate_der)
    return (
        f"<ds:Signature {canonical.DS}><ds:SignedInfo>{info}</ds:SignedInfo>"
        f"<ds:SignatureValue>{value}</ds:SignatureValue>{hint}</ds:Signature>"
    )


def is_signed(element: Element) -> bool:
    return xml.find(element, "ds:Signature") is not None


def verify(element: Element, peer: Peer, *, is_metadata: bool = False) -> Certificate:
    """Raise unless `peer` signed `element`, whose signature has passed schema validation."""
    signature = _well_shaped_signature(element, peer, is_metadata)
    for certificate in require_signing_key(peer):
        context = xmlsec.SignatureContext()
        try:
            if element.get("ID"):
                context.register_id(element, "ID")
            context.key = _public_key(certificate.der)
            context.verify(signature)
        except xmlsec.Error:
            continue
        return certificate
    if is_metadata:
        raise BadMessage("its signature does not verify under any configured certificate")
    raise _no_key_matches(peer, xml.name_of(element.tag))


def sign_octets(octets: bytes, key: KeyPair, method: str = RSA_SHA256) -> bytes:
    return key.private_key.sign(octets, padding.PKCS1v15(), algorithms.RSA_SIGNATURES[method])


def verify_octets(octets: bytes, signature: bytes, algorithm: str, peer: Peer) -> None:
    _check_algorithms(peer, algorithm)
    for certificate in require_signing_key(peer):
        if _octets_verify(certificate.key, octets, signature, algorithm):
            return
    raise _no_key_matches(peer, "the query string")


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
    """The schema has fixed the order within SignedInfo. A KeyInfo may be anywhere beside it."""
    signatures = xml.find_all(element, "ds:Signature")
    if not signatures:
        raise BadMessage(f"{xml.name_of(element.tag)} is not signed", peer=peer.entity_id)
    if len(signatures) > 1:
        raise _misshapen(element, peer, "is one of several")
    signature, own_id = signatures[0], element.get("ID")
    (signed_info,) = xml.find_all(signature, "ds:SignedInfo")
    canonicalisation, method, reference, *further = xml.children(signed_info)
    uri = reference.get("URI")
    if further or not ((own_id and uri == f"#{own_id}") or (is_metadata and uri == "")):
        problem = "does not refer to the element that holds it, and that alone"
        raise _misshapen(element, peer, problem)
    if xml.find(signature, "ds:Object") is not None:
        raise _misshapen(element, peer, "has a ds:Object")
    *holder, digest, _ = xml.children(reference)
    transforms = [*map(_algorithm, xml.children(holder[0]))] if holder else []
    allowed = _CANONICALISATIONS + _INCLUSIVE * is_metadata
    is_enveloped = transforms[:1] == [_ENVELOPED] and len(transforms) <= 2
    if not (is_enveloped and {_algorithm(canonicalisation), *transforms[1:]}.issubset(allowed)):
        problem = "uses a transform other than enveloped and exclusive canonicalisation"
        raise _misshapen(element, peer, problem)
    prefixes = 0
    for each in signed_info.iter(etree.Element):
        prefixes += len(xml.attribute(each, "PrefixList"))
    if prefixes > _MAX_PREFIX_LIST:
        problem = f"lists namespace prefixes of over {_MAX_PREFIX_LIST} characters"
        raise _misshapen(element, peer, problem)
    _check_algorithms(peer, _algorithm(method), _algorithm(digest))
    return signature


def _algorithm(element: Element) -> str:
    return xml.attribute(element, "Algorithm")


def _misshapen(element: Element, peer: Peer, problem: str) -> BadMessage:
    return BadMessage(f"the signature of {xml.name_of(element.tag)} {problem}", peer=peer.entity_id)


def _check_algorithms(peer: Peer, method: str, digest: str = SHA256) -> None:
    if method not in _HASHES or digest not in _DIGESTS:
        name = algorithms.name_of(digest if method in _HASHES else method)
        cause = f"the signature uses {name}, which is not supported; sign with SHA-256"
        raise BadMessage(cause, peer=peer.entity_id)
    if (method == RSA_SHA1 or digest == SHA1) and not peer.unsafe_allow_sha1:
        raise BadMessage("the signature uses SHA-1; sign with SHA-256", peer=peer.entity_id)


def require_signing_key(peer: Peer) -> list[Certificate]:
    certificates = peer.signing_certificates()
    if not certificates:
        cause = f"the {peer.role}'s metadata has no signing key that is strong enough"
        raise BadMessage(cause, peer=peer.entity_id)
    return certificates


def _no_key_matches(peer: Peer, signed: str) -> BadMessage:
    cause = f"the signature does not verify under any key in the {peer.role}'s metadata"
    note = f"of {signed}; if the {peer.role} has a new key, its metadata here is out of date"
    return BadMessage(cause, peer=peer.entity_id, note=note)


@lru_cache(maxsize=4096)
def _public_key(der: bytes) -> xmlsec.Key:
    if (key := trusted_public_key(der)) is None:
        raise xmlsec.Error("the certificate holds no usable key")
    pem = key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return xmlsec.Key.from_memory(pem, xmlsec.constants.KeyDataFormatPem)
