"""The SOAP binding. A message is never serialised again, which would break its signature."""

from satosa_plugins.errors import BadMessage, Refusal
from satosa_plugins.saml import xml
from satosa_plugins.saml.xml import Element

# Shibboleth takes no other type.
CONTENT_TYPE = "text/xml; charset=utf-8"

_START = b'<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/"><soap:Body>'
_END = b"</soap:Body></soap:Envelope>"


def unwrap(document: bytes) -> Element:
    """The one element in the envelope's body, not yet verified."""
    envelope = xml.parse(document)
    found = xml.find_all(envelope, "/soap:Envelope/soap:Body/*")
    if len(found) != 1:
        raise BadMessage("the message is not a SOAP 1.1 envelope with one element in its body")
    if xml.find(envelope, "soap:Header/*[@soap:mustUnderstand = '1']") is not None:
        raise BadMessage("the message has a SOAP header that must be understood")
    return found[0]


def wrap(message: Element) -> bytes:
    return _START + xml.serialize(message) + _END


def fault(refusal: Refusal) -> bytes:
    element = xml.new("soap:Fault")
    code = "soap:Server" if refusal.http_status >= 500 else "soap:Client"
    for name, text in (("faultcode", code), ("faultstring", refusal.summary)):
        element.append(element.makeelement(name))
        element[-1].text = text
    return wrap(element)
