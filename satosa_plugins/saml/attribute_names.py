"""Friendly attribute names, which SATOSA's attribute map uses, from pysaml2's tables."""

from saml2.attributemaps import adfs_v1x, adfs_v20, basic, saml_uri, shibboleth_uri

PAIRWISE_ID = "pairwise-id"
IS_MEMBER_OF = "isMemberOf"
TARGETED_ID = "eduPersonTargetedID"
# The sealed ID's attribute name is also its NameID format in a query.
SEALED_ID = "urn:x-satosa-ap:sealed-id"
HASHED_ID = "urn:x-satosa-ap:hashed-id"
PROVENANCE = "urn:x-satosa-ap:provenance"

_FRIENDLY: dict[str, str] = {
    name: friendly
    for table in (adfs_v1x, adfs_v20, shibboleth_uri, basic, saml_uri)
    for name, friendly in table.MAP["fro"].items()
}
_URIS: dict[str, str] = saml_uri.MAP["to"]


def friendly_name(name: str) -> str:
    """Looks at Name alone: Entra sends no NameFormat, and FriendlyName carries no meaning."""
    return _FRIENDLY.get(name, name)


def wire_name(friendly: str) -> str:
    return _URIS.get(friendly, friendly)
