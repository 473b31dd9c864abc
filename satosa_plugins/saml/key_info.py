"""Keys in ds:KeyInfo: read from a peer's metadata, and written as a hint."""

import base64
from collections.abc import Iterator
from functools import lru_cache

from cryptography.hazmat.primitives.asymmetric import ec, rsa

from satosa_plugins.crypto.key_pairs import public_key_der
from satosa_plugins.saml import algorithms, xml
from satosa_plugins.saml.peers import Certificate
from satosa_plugins.saml.xml import Element

_CURVES = {
    "urn:oid:1.2.840.10045.3.1.7": ec.SECP256R1(),
    "urn:oid:1.3.132.0.34": ec.SECP384R1(),
    "urn:oid:1.3.132.0.35": ec.SECP521R1(),
}


def add_key_info(parent: Element, certificate_der: bytes) -> None:
    data = xml.add(xml.add(parent, "ds:KeyInfo"), "ds:X509Data")
    xml.add(data, "ds:X509Certificate", base64.b64encode(certificate_der).decode())


@lru_cache(maxsize=256)
def written_key_info(certificate_der: bytes) -> str:
    """As `add_key_info`, for canonical text in which `ds` is declared."""
    certificate = f"<ds:X509Certificate>{base64.b64encode(certificate_der).decode()}"
    return f"<ds:KeyInfo><ds:X509Data>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>"


def keys_of(descriptor: Element) -> Iterator[Certificate]:
    """A role's keys. One that is given only by name, or in an unknown form, has no `key`."""
    for key in xml.find_all(descriptor, "md:KeyDescriptor"):
        methods = tuple(xml.values(key, "md:EncryptionMethod/@Algorithm"))
        oaep_hashes = tuple(
            (each.get("Algorithm", "").strip(), *oaep_hashes_of(each))
            for each in xml.find_all(key, "md:EncryptionMethod[ds:DigestMethod | xenc11:MGF]")
        )
        yield Certificate(_der(key), key.get("use"), methods, oaep_hashes)


def oaep_hashes_of(method: Element) -> tuple[str, str]:
    """The digest and the mask generation function of an EncryptionMethod."""
    digest = "".join(xml.values(method, "ds:DigestMethod/@Algorithm"))
    mask = "".join(xml.values(method, "xenc11:MGF/@Algorithm"))
    return digest or algorithms.SHA1, mask or algorithms.MGF1_SHA1


def _der(key: Element) -> bytes:
    def decoded(path: str) -> bytes:
        try:
            return base64.b64decode(xml.text(xml.find(key, f"ds:KeyInfo/{path}")))
        except ValueError:
            raise ValueError("a certificate or key is not base64") from None

    # Further certificates in one X509Data are its issuers, whose keys are not the peer's.
    if whole := decoded("ds:X509Data/ds:X509Certificate") or decoded("ds11:DEREncodedKeyValue"):
        return whole
    modulus = int.from_bytes(decoded("ds:KeyValue/ds:RSAKeyValue/ds:Modulus"))
    exponent = int.from_bytes(decoded("ds:KeyValue/ds:RSAKeyValue/ds:Exponent"))
    point = decoded("ds:KeyValue/ds11:ECKeyValue/ds11:PublicKey")
    curve = "".join(xml.values(key, "ds:KeyInfo/ds:KeyValue/ds11:ECKeyValue/ds11:NamedCurve/@URI"))
    try:
        if modulus:
            return public_key_der(rsa.RSAPublicNumbers(exponent, modulus).public_key())
        return public_key_der(ec.EllipticCurvePublicKey.from_encoded_point(_CURVES[curve], point))
    except (ValueError, KeyError):
        return b""
