import pytest
from lxml import etree

from satosa_plugins.errors import Fault
from satosa_plugins.saml.peers import Peer, Peers
from satosa_plugins.site.local_metadata import read_metadata_file
from tests.support.peers import SP, IdP, instant
from tests.support.processes import SHARED_DATA
from tests.support.xml_security import find, xmlns


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "a.xml").write_bytes(text.encode(encoding))
        return list(read_metadata_file(tmp_path / "a.xml"))

    return read_text


def aggregate(*documents, attributes=""):
    entities = "".join(document.split("\n", 1)[1] for document in documents)
    return f"<md:EntitiesDescriptor {xmlns('md')} {attributes}>{entities}</md:EntitiesDescriptor>"


@pytest.mark.parametrize("scope", ["(", "a{99999999999}"])
def test_one_bad_entity_is_skipped_and_named(read, scope):
    bad = IdP("https://bad.example", scopes=f'<shibmd:Scope regexp="true">{scope}</shibmd:Scope>')
    fault, sp = read(aggregate(bad.metadata(), SP().metadata()))
    assert (fault.key, fault.severity, sp.role) == ("https://bad.example", "warning", "SP")


def test_an_aggregates_expiry_applies_to_its_entities(read):
    sp = SP(valid_until=instant(3600)).metadata()
    assert read(aggregate(sp, attributes=f'validUntil="{instant(-1)}"'))[0].expired
    assert not read(aggregate(sp))[0].expired


def test_an_endpoint_that_is_no_web_address_is_dropped(read):
    (sp,) = read(SP().metadata().replace(f'"{SP().acs}"', '"javascript:alert(1)"'))
    assert [endpoint.index for endpoint in sp.endpoints] == ["2"]


def test_the_default_endpoint_comes_first(read):
    (sp,) = read(SP().metadata().replace('index="2"', 'index="2" isDefault="true"'))
    assert [endpoint.index for endpoint in sp.endpoints] == ["2", "1"]


def test_a_declared_legacy_encoding_is_honoured(read):
    text = SP("https://sp.example/大学").metadata().replace("UTF-8", "Shift_JIS")
    assert read(text, "shift_jis")[0].entity_id == "https://sp.example/大学"


@pytest.mark.parametrize(
    "text",
    ["", "<html/>", "<a", SP().metadata().replace("\n", "\n<!DOCTYPE x []>", 1)],
    ids=range(4),
)
def test_a_file_that_is_no_metadata_is_an_error(read, text):
    assert [each.severity for each in read(text)] == ["error"]


def test_the_first_of_two_descriptions_counts():
    peers = Peers()
    for source in ("a.xml", "b.xml"):
        peers.add(Peer("urn:sp", "SP", source=source))
    assert peers.require("SP", "urn:sp").source == "a.xml"
    assert [fault.file for fault in peers.faults] == ["b.xml"]


def test_real_metadata_loads_with_its_roles_keys_and_scopes():
    files = sorted((SHARED_DATA / "metadata").glob("*.xml"))
    if not files:
        pytest.skip("needs ../shared/data")
    saml2 = "[contains(@protocolSupportEnumeration, 'SAML:2.0:protocol')]"
    for file in files:
        found, root = list(read_metadata_file(file)), etree.parse(file)
        assert [each for each in found if isinstance(each, Fault)] == []
        for role, name in (("IdP", "IDPSSODescriptor"), ("SP", "SPSSODescriptor")):
            peers, path = [peer for peer in found if peer.role == role], f"//md:{name}{saml2}"
            assert [peer.entity_id for peer in peers] == find(root, f"{path}/../@entityID")
            keys = find(root, f"{path}/md:KeyDescriptor")
            assert sum(len(peer.certificates) for peer in peers) == len(keys)
            scopes = find(root, f"({path} | {path}/..)/md:Extensions/shibmd:Scope/text()")
            assert {s.value for peer in peers for s in peer.scopes} == {s.strip() for s in scopes}
            tagged = "md:Extensions/*/saml:Attribute[@Name='http://macedir.org/entity-category']"
            for peer, entity in zip(peers, find(root, f"{path}/.."), strict=True):
                assert peer.categories == {
                    each.strip() for each in find(entity, f"{tagged}/*/text()")
                }
