"""Signing and encryption for simulated peers: xmlsec's own, sharing no code with the product."""

import base64
import copy
import datetime
from dataclasses import dataclass
from functools import cache, cached_property

import xmlsec
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from lxml import etree
from xmlsec import constants as c

NS = {
    "saml": "urn:oasis:names:tc:SAML:2.0:assertion",
    "samlp": "urn:oasis:names:tc:SAML:2.0:protocol",
    "md": "urn:oasis:names:tc:SAML:2.0:metadata",
    "ds": "http://www.w3.org/2000/09/xmldsig#",
    "xenc": "http://www.w3.org/2001/04/xmlenc#",
    "shibmd": "urn:mace:shibboleth:metadata:1.0",
    "mdattr": "urn:oasis:names:tc:SAML:metadata:attribute",
    "mdui": "urn:oasis:names:tc:SAML:metadata:ui",
    "soap": "http://schemas.xmlsoap.org/soap/envelope/",
}
GCM, CBC = c.TransformAes128Gcm, c.TransformAes128Cbc
SHA1 = {"method": c.TransformRsaSha1, "digest": c.TransformSha1}


def xmlns(*prefixes):
    return " ".join(f'xmlns:{prefix}="{NS[prefix]}"' for prefix in prefixes)


def find(element, path):
    return element.xpath(path, namespaces=NS)


def one(element, path):
    (found,) = find(element, path)
    return found


@dataclass(frozen=True, eq=False)
class Key:
    private: object
    certificate: x509.Certificate

    @cached_property
    def pem(self):
        return self.private.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    @property
    def certificate_pem(self):
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def certificate_base64(self):
        return base64.b64encode(self.certificate.public_bytes(serialization.Encoding.DER)).decode()

    def write(self, stem):
        stem.with_suffix(".key").write_bytes(self.pem)
        stem.with_suffix(".crt").write_bytes(self.certificate_pem)
        return str(stem.with_suffix(".key")), str(stem.with_suffix(".crt"))


@cache
def key(name, bits=2048):
    """The same name gives the same key within a run. 256 bits gives an EC key."""
    if bits == 256:
        private = ec.generate_private_key(ec.SECP256R1())
    else:
        private = rsa.generate_private_key(65537, bits)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        subject, subject, private.public_key(), x509.random_serial_number(), now - day, now + day
    )
    return Key(private, builder.sign(private, hashes.SHA256()))


def sign(element, signer, method=None, digest=c.TransformSha256, uri=None, transforms=None):
    is_rsa = isinstance(signer.private, rsa.RSAPrivateKey)
    method = method or (c.TransformRsaSha256 if is_rsa else c.TransformEcdsaSha256)
    signature = xmlsec.template.create(element, c.TransformExclC14N, method, ns="ds")
    element.insert(len(find(element, "saml:Issuer")), signature)
    uri = f"#{element.get('ID')}" if uri is None else uri
    reference = xmlsec.template.add_reference(signature, digest, uri=uri)
    for transform in transforms or (c.TransformEnveloped, c.TransformExclC14N):
        xmlsec.template.add_transform(reference, transform)
    xmlsec.template.add_x509_data(xmlsec.template.ensure_key_info(signature))
    xmlsec.tree.add_ids(element.getroottree().getroot(), ["ID"])
    context = xmlsec.SignatureContext()
    context.key = xmlsec.Key.from_memory(signer.pem, c.KeyDataFormatPem)
    context.key.load_cert_from_memory(signer.certificate_pem, c.KeyDataFormatCertPem)
    context.sign(signature)


def verify(element, certificate_pem):
    context = xmlsec.SignatureContext()
    context.register_id(element, "ID")
    context.key = xmlsec.Key.from_memory(certificate_pem, c.KeyDataFormatCertPem)
    context.verify(one(element, "ds:Signature"))


@cache
def _manager(pem, key_format):
    manager = xmlsec.KeysManager()
    named = xmlsec.Key.from_memory(pem, key_format)
    named.name = "peer"
    manager.add_key(named)
    return manager


def _name_the_key(encrypted_key):
    """xmlsec looks a key up by its name."""
    for old in find(encrypted_key, "ds:KeyInfo"):
        encrypted_key.remove(old)
    info = etree.fromstring(f"<ds:KeyInfo {xmlns('ds')}><ds:KeyName>peer</ds:KeyName></ds:KeyInfo>")
    encrypted_key.insert(1, info)


def encrypt(
    element, wrapper, certificate_pem, cipher=GCM, transport=c.TransformRsaOaep, plain=None
):
    """Replace `element` with a saml:`wrapper` that holds it encrypted."""
    container = etree.Element(f"{{{NS['saml']}}}{wrapper}")
    data = xmlsec.template.encrypted_data_create(
        container, cipher, type=c.TypeEncElement, ns="xenc"
    )
    xmlsec.template.encrypted_data_ensure_cipher_value(data)
    info = xmlsec.template.encrypted_data_ensure_key_info(data, ns="ds")
    encrypted_key = xmlsec.template.add_encrypted_key(info, transport)
    xmlsec.template.encrypted_data_ensure_cipher_value(encrypted_key)
    _name_the_key(encrypted_key)
    context = xmlsec.EncryptionContext(_manager(certificate_pem, c.KeyDataFormatCertPem))
    context.key = xmlsec.Key.generate(c.KeyDataAes, 128, c.KeyDataTypeSession)
    container.append(context.encrypt_binary(data, plain or etree.tostring(element)))
    element.getparent().replace(element, container)


def decrypt(container, recipient):
    data = copy.deepcopy(one(container, "xenc:EncryptedData"))
    _name_the_key(one(data, ".//xenc:EncryptedKey"))
    del data.attrib["Type"]
    context = xmlsec.EncryptionContext(_manager(recipient.pem, c.KeyDataFormatPem))
    return etree.fromstring(context.decrypt(data))
