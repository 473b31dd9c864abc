"""pysaml2's attribute names, and the sealed ID. If you have maps of your own, add it there."""

from saml2.attributemaps import saml_uri

_SEALED_ID = {"urn:x-satosa-ap:sealed-id": "urn:x-satosa-ap:sealed-id"}

MAP = {
    "identifier": saml_uri.MAP["identifier"],
    "fro": saml_uri.MAP["fro"] | _SEALED_ID,
    "to": saml_uri.MAP["to"] | _SEALED_ID,
}
