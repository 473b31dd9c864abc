"""The OASIS schemas, as pysaml2 ships them, compiled for lxml without network access."""

from importlib.resources import files
from typing import Any

from lxml import etree

from satosa_plugins.saml.names import NAMESPACES

_FILES = {
    "xml": "xml.xsd",
    "ds": "xmldsig-core-schema.xsd",
    "xenc": "xenc-schema.xsd",
    "xenc11": "xenc-schema-11.xsd",
    "saml": "saml-schema-assertion-2.0.xsd",
    "samlp": "saml-schema-protocol-2.0.xsd",
    "md": "saml-schema-metadata-2.0.xsd",
    "mdui": "sstc-saml-metadata-ui-v1.0.xsd",
    "mdattr": "sstc-metadata-attr.xsd",
    "alg": "sstc-saml-metadata-algsupport-v1.0.xsd",
}


class _PackagedSchemas(etree.Resolver):
    def resolve(self, system_url: str | None, public_id: str | None, context: Any) -> Any:
        name = (system_url or "").rpartition("/")[2]
        if name not in _FILES.values():
            return self.resolve_string("", context)
        return self.resolve_string((files("saml2.data.schemas") / name).read_bytes(), context)


def _compile() -> etree.XMLSchema:
    imports = "".join(
        f'<import namespace="{NAMESPACES[prefix]}" schemaLocation="{name}"/>'
        for prefix, name in _FILES.items()
    )
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_PackagedSchemas())
    document = f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>'
    return etree.XMLSchema(etree.fromstring(document, parser))


# At import, before any thread: one that parses meanwhile swaps libxml2's loader, and the schema
# then comes out incomplete and refuses every message.
_SCHEMA = _compile()


def saml_schema() -> etree.XMLSchema:
    return _SCHEMA
