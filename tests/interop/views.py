"""All that one party can know of a login, with every encoding undone."""

import base64
import re
import zlib
from contextlib import suppress
from html import unescape
from urllib.parse import unquote, urlsplit

from lxml import etree

from tests.support import xml_security

# Long enough to be an identifier. Times are not: no proxy can hide when a login happens.
_TOKEN = re.compile(r"[A-Za-z0-9-]{12,}")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d")


def view(browser, host, decryption_key):
    """What `host` received and sent. A login's messages are in that traffic twice: out and in."""
    parts = []
    for page in browser.history:
        if urlsplit(page.url).hostname == host:
            parts += [page.url, page.sent, str(page.headers), page.text]
    text = unescape(unquote("\n".join(parts)))
    for encoded in re.findall(r"""SAMLRe\w+(?:=|" value=")([A-Za-z0-9+/=]+)""", text):
        document = base64.b64decode(encoded)
        with suppress(zlib.error):
            document = zlib.decompress(document, -15)
        text += document.decode()
        for container in xml_security.find(etree.fromstring(document), "saml:EncryptedAssertion"):
            text += etree.tostring(xml_security.decrypt(container, decryption_key)).decode()
    return text


def tokens(text):
    return {token.lower() for token in _TOKEN.findall(text) if not _TIME.match(token)}
