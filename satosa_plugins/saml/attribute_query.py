"""Building an AttributeQuery, and reading what a verified one asks for."""

from collections.abc import Mapping

from satosa_plugins.saml import xml
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.attribute_names import friendly_name
from satosa_plugins.saml.authn_request import new_message
from satosa_plugins.saml.responses import add_name_id
from satosa_plugins.saml.xml import Element

# By friendly name, the values asked about. No value means any, and no name means every attribute.
Requested = Mapping[str, list[str]]


def build_attribute_query(issuer: str, destination: str, subject: NameID) -> Element:
    query = new_message("samlp:AttributeQuery", issuer, Destination=destination)
    add_name_id(xml.add(query, "saml:Subject"), subject)
    return query


def requested_attributes(query: Element) -> Requested:
    return {
        friendly_name(each.get("Name", "")): xml.texts(each, "saml:AttributeValue")
        for each in xml.find_all(query, "saml:Attribute")
    }


def narrowed(attributes: Mapping[str, list[str]], requested: Requested) -> dict[str, list[str]]:
    kept = {
        name: [value for value in values if value in (requested.get(name) or values)]
        for name, values in attributes.items()
        if name in requested or not requested
    }
    return {name: values for name, values in kept.items() if values}
