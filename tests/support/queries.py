"""The back channel's other parties, written from the wire format and not from our code."""

import base64
import hashlib
import os
import time
from xml.sax.saxutils import escape

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from lxml import etree

from tests.support import xml_security
from tests.support.peers import UPSTREAM_ID, instant, name_id, new_id, xml_attributes
from tests.support.sites import run
from tests.support.xml_security import CBC, one, xmlns

SEALED_ID = "urn:x-satosa-ap:sealed-id"
HASHED_ID = "urn:x-satosa-ap:hashed-id"


def add_sealing_key(ap, idp=None):
    result = run("sealing-key", "add", ap.path, "--idp", idp or ap.idp.entity_id)
    assert result.exit_code == 0, result.output
    return base64.b64decode(result.stdout.removesuffix("\n"), validate=True)


def seal(key, sp, value=UPSTREAM_ID, kind=0, lifetime=300, length=None):
    encoded = value.encode() if isinstance(value, str) else value
    head, nonce = b"\1" + hashlib.sha256(key).digest()[:8], os.urandom(12)
    plaintext = int(time.time() + lifetime).to_bytes(8) + bytes([kind])
    plaintext += (length or len(encoded)).to_bytes(2) + encoded.ljust(256, b"\0")
    sealed = head + nonce + AESGCM(key).encrypt(nonce, plaintext, head + sp.encode())
    return base64.urlsafe_b64encode(sealed).decode().rstrip("=")


def envelope(sp, sealed, signer="own", encrypt_to=None, body="", name_format=SEALED_ID, **header):
    header = {"ID": new_id(), "Version": "2.0", "IssueInstant": instant()} | header
    # The prefixes are declared on the envelope, so a query that is cut out loses its signature.
    root = etree.fromstring(
        f"<soap:Envelope {xmlns('soap', 'samlp', 'saml')}><soap:Body>"
        f"<samlp:AttributeQuery{xml_attributes(**header)}>"
        f"<saml:Issuer>{escape(sp.entity_id)}</saml:Issuer>"
        f"<saml:Subject>{name_id(sealed, name_format)}</saml:Subject>{body}"
        "</samlp:AttributeQuery></soap:Body></soap:Envelope>"
    )
    if encrypt_to:
        xml_security.encrypt(one(root, "//saml:NameID"), "EncryptedID", encrypt_to, CBC)
    if signer:
        xml_security.sign(root[0][0], sp.signing_keys[0] if signer == "own" else signer)
    return etree.tostring(root)


class BackChannel:
    def __init__(self, ap):
        self.ap, self.url = ap, f"{ap.base}/aa/query"
        self.key = add_sealing_key(ap)

    def sealed(self, sp=None, **options):
        return seal(self.key, (sp or self.ap.sp).entity_id, **options)

    def post(self, document, headers=None, tls=None):
        headers = {"Content-Type": "text/xml", **(headers or {})}
        return self.ap.browser().request("POST", self.url, document, headers, tls)

    def send(self, document, sp=None, **transport):
        page = self.post(document, **transport)
        assert (page.status, page.header("Content-Type")[:8]) == (200, "text/xml"), page.text
        response = one(etree.fromstring(page.body), "soap:Body/samlp:Response")
        return (sp or self.ap.sp).open(response, self.ap.signing_certificate)

    def ask(self, sealed=None, sp=None, headers=None, tls=None, **options):
        document = envelope(sp or self.ap.sp, sealed or self.sealed(), **options)
        return self.send(document, sp, headers=headers, tls=tls)

    def hashed_id(self, **sealing):
        return self.ask(self.sealed(**sealing)).attributes[HASHED_ID][0]
