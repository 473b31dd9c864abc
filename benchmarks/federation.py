"""An invented federation whose entities are as large and as detailed as eduGAIN's."""

from dataclasses import replace

from tests.support.peers import AFFILIATION, MAIL, POST, SP, IdP
from tests.support.publisher import aggregate, signed
from tests.support.xml_security import key, xmlns

_LANGUAGES = ("en", "de", "ja")


def service(number):
    return SP(f"https://sp{number}.example/sp", requested=(AFFILIATION, MAIL))


def _detailed(peer, number):
    def in_each_language(name, text):
        return "".join(f'<{name} xml:lang="{each}">{text}</{name}>' for each in _LANGUAGES)

    url = f"https://www.org{number}.example/about"
    shown = (
        f"<md:Extensions><mdui:UIInfo {xmlns('mdui')}>"
        + in_each_language("mdui:DisplayName", f"Organisation number {number}")
        + in_each_language("mdui:Description", "For teaching and research. " * 13)
        + in_each_language("mdui:InformationURL", url)
        + in_each_language("mdui:PrivacyStatementURL", url)
        + f"</mdui:UIInfo>{IdP.scopes}</md:Extensions>"
    )
    endpoints = "".join(
        f'<md:SingleLogoutService Binding="{POST}" Location="{peer.entity_id}/logout/{each}"/>'
        for each in range(8)
    )
    about = (
        "<md:Organization>"
        + in_each_language("md:OrganizationName", f"org{number}")
        + in_each_language("md:OrganizationDisplayName", f"Organisation number {number}")
        + in_each_language("md:OrganizationURL", url)
        + "</md:Organization>"
        + f'<md:ContactPerson contactType="technical"><md:GivenName>Help desk</md:GivenName>'
        f"<md:EmailAddress>mailto:help@org{number}.example</md:EmailAddress></md:ContactPerson>" * 3
    )
    text = peer.metadata().replace("<md:KeyDescriptor", f"{shown}<md:KeyDescriptor", 1)
    text = text.replace(
        "</md:KeyDescriptor><md:Single", f"</md:KeyDescriptor>{endpoints}<md:Single"
    )
    text = text.replace(
        "</md:KeyDescriptor><md:Assert", f"</md:KeyDescriptor>{endpoints}<md:Assert"
    )
    return text.replace("</md:EntityDescriptor>", f"{about}</md:EntityDescriptor>")


def entities(count):
    """Half are SPs. The tests' usual IdP is among the others."""
    idp, second_key = IdP(scopes=""), [key("sp-encryption")]
    for number in range(count // 2):
        name = f"https://idp{number}.example/idp" if number else idp.entity_id
        yield _detailed(replace(idp, entity_id=name, encryption_keys=second_key), number)
        yield _detailed(replace(service(number), signing_keys=[key("sp"), *second_key]), number)


def signed_aggregate(count, days=10):
    return signed(aggregate(entities(count), days))
