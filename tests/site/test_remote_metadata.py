import base64
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from lxml import etree
from xmlsec import constants

from satosa_plugins.errors import BadMessage, ConfigError, Fault
from satosa_plugins.saml.peers import Certificate, Peer
from satosa_plugins.saml.signed_metadata import read_signed_metadata
from satosa_plugins.site import live_peers
from satosa_plugins.site.local_metadata import read_metadata_file
from satosa_plugins.site.site import Site
from tests.support.peers import SP, IdP, naming
from tests.support.processes import SHARED_DATA, plain_satosa, serve
from tests.support.publisher import Publisher, aggregate, eventually, signed
from tests.support.sites import run
from tests.support.xml_security import SHA1, key, one

NEWCOMER = SP("https://new.service.example/sp")


@pytest.fixture
def publisher():
    with Publisher().started() as server:
        yield server


def peers_of(ap):
    return Site(ap.path / "site.yaml").peers


def read(document):
    der = key("federation").certificate.public_bytes(Encoding.DER)
    return list(
        read_signed_metadata(document, Peer("feed", "IdP", (Certificate(der),)), "feed").contents
    )


def with_an_entity_in_the_signature():
    root = etree.fromstring(signed(aggregate([SP()])))
    one(root, "ds:Signature/ds:KeyInfo").append(aggregate([NEWCOMER])[0])
    return etree.tostring(root)


def sha1_behind_an_instruction():
    decoy = b'<?m Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"?>'
    method = b"<ds:SignatureMethod"
    return signed(aggregate([SP()]), **SHA1).replace(method, decoy + method)


def wrapped():
    """The genuine signature on a new root, with the genuine document inside."""
    genuine, forged = etree.fromstring(signed(aggregate([SP()]))), aggregate([NEWCOMER])
    forged.set("ID", "_forged")
    forged.insert(0, genuine[0])
    forged.append(genuine)
    return etree.tostring(forged)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (lambda: etree.tostring(aggregate([SP()])), "not signed"),
        (lambda: signed(aggregate([SP()]), key("stranger")), "does not verify"),
        (lambda: signed(aggregate([SP()])).replace(b"/acs", b"/own"), "does not verify"),
        (lambda: signed(aggregate([SP()]), **SHA1), "SHA-1"),
        (sha1_behind_an_instruction, "SHA-1"),
        (lambda: signed(aggregate([SP()], days=-1)), "expired"),
        (lambda: signed(aggregate([SP()], days=None)), "no validUntil"),
        (lambda: signed(aggregate([SP()]))[:-10], "not well-formed"),
        (lambda: b"<!DOCTYPE a>" + signed(aggregate([SP()])), "DTD"),
        (lambda: b"<html/>", "not SAML"),
        (wrapped, "does not refer"),
    ],
)
def test_an_unsound_document_is_refused(document, cause):
    with pytest.raises(BadMessage, match=cause):
        read(document())


def test_only_what_the_signature_covers_is_read():
    inclusive = (constants.TransformEnveloped, constants.TransformInclC14N)
    whole = signed(aggregate([SP()]), uri="", transforms=inclusive)
    for document in (whole, with_an_entity_in_the_signature()):
        assert [peer.entity_id for peer in read(document)] == [SP().entity_id]


def test_the_last_good_copy_outlasts_a_bad_one_an_outage_and_a_restart(ap, publisher, caplog):
    ap.trust()
    broken = IdP("https://broken.example", scopes='<shibmd:Scope regexp="true">(</shibmd:Scope>')
    publisher.publish(ap.idp, broken, ap.sp)
    publisher.be_trusted_by(ap)
    assert "not been fetched yet" in run("check", ap.path).output
    assert publisher.answers == []
    (feed,) = peers_of(ap).aggregates
    assert "https://broken.example: this entity is skipped" in caplog.text
    assert "https://broken.example" in run("check", ap.path).output

    def refresh():
        feed.cache.ask_again_in("", 0)
        feed.refresh_if_due()

    feed.refresh_if_due()
    refresh()
    publisher.documents["/feed.xml"] = signed(aggregate([NEWCOMER]), key("stranger"))
    refresh()
    assert "does not verify" in caplog.text
    publisher.is_down = True
    refresh()
    assert (ap.login().status, ap.send(sp=NEWCOMER).status) == (["Success"], 403)
    assert publisher.answers == [200, 304, 200, 503]


def test_a_copy_ends_with_its_validity_or_its_signers_trust(ap, publisher, skip_days):
    ap.trust()
    publisher.publish(ap.idp, ap.sp)
    publisher.be_trusted_by(ap)
    peers = peers_of(ap)
    skip_days(9)
    assert "last good copy expires" in run("check", ap.path).output
    skip_days(2)
    assert peers.find("SP", ap.sp.entity_id).expired
    (ap.path / "federation.crt").write_bytes(key("stranger").certificate_pem)
    with pytest.raises(ConfigError, match="does not verify"):
        peers_of(ap)
    assert not any(Site(ap.path / "site.yaml").read_peers())
    assert peers.aggregates[0].cache.find("SP", ap.sp.entity_id)


@pytest.mark.parametrize("server", [serve, plain_satosa])
def test_a_change_reaches_every_worker(http_ap, publisher, server):
    ap, by_file = http_ap, SP("https://file.service.example/sp")
    ap.trust(ap.idp)
    publisher.publish(ap.sp)
    publisher.be_trusted_by(ap, refresh=1)

    def always(status, sp):
        return all(ap.send(sp=sp).status == status for _ in range(30))

    with server(ap.path, ap.port, "--workers", 2):
        assert always(303, ap.sp)
        publisher.publish(NEWCOMER)
        (ap.path / "metadata/peers/new.xml").write_text(by_file.metadata())
        eventually(lambda: always(303, NEWCOMER) and always(303, by_file) and always(403, ap.sp))


def test_a_broken_file_counts_as_it_was_and_holds_up_no_removal(ap, monkeypatch, caplog):
    monkeypatch.setattr(live_peers, "TICK", 0.02)
    ap.login()
    (ap.path / "metadata/peers/1.xml").write_text("<half")
    eventually(lambda: "last good content stands" in caplog.text)
    assert ap.login().status == ["Success"]
    (ap.path / "metadata/peers/0.xml").unlink()
    eventually(lambda: ap.send().location is None)


def test_a_file_comes_before_an_aggregate(ap, publisher):
    publisher.publish(replace(ap.idp, keys=[key("stranger")]))
    publisher.be_trusted_by(ap)
    assert ap.login().status == ["Success"]


def test_mdq_is_asked_once_and_its_answers_outlast_an_outage(ap, publisher):
    ap.trust()
    for peer in (ap.idp, ap.sp):
        publisher.answer_for(peer.entity_id, peer)
    publisher.be_trusted_by(ap, "mdq")
    request = {"body": naming(ap.idp.entity_id)}
    assert ap.login(request).status == ["Success"]
    assert [ap.send(sp=NEWCOMER).status for _ in range(2)] == [403, 403]
    assert publisher.answers[:3] == [200, 200, 404]
    publisher.is_down = True
    ap.configure("site.yaml")
    assert (ap.login(request).status, ap.send(sp=NEWCOMER).status) == (["Success"], 503)
    assert ap.login({"body": naming("urn:unknown", ap.idp.entity_id)}).status == ["Success"]
    asked = len(publisher.answers)
    ap.send(body=naming(*(f"urn:unknown:{number}" for number in range(20))))
    assert len(publisher.answers) == asked + 2


def test_mdq_cannot_slip_in_another_entity_and_can_withdraw_one(ap, publisher):
    ap.trust()
    publisher.answer_for(NEWCOMER.entity_id, ap.sp)
    publisher.answer_for(ap.idp.entity_id, ap.idp, ap.sp)
    publisher.be_trusted_by(ap, "mdq")
    (service,) = peers_of(ap)._services
    assert service.find("SP", NEWCOMER.entity_id) is None
    assert service.find("IdP", ap.idp.entity_id)
    assert service.find("SP", ap.sp.entity_id) is None
    for expected in (304, 404):
        service.cache.ask_again_in(ap.idp.entity_id, 0)
        service.refresh_if_due()
        assert publisher.answers[-1] == expected
        publisher.documents.clear()
    assert service.find("IdP", ap.idp.entity_id) is None


def test_questions_about_unknown_entities_are_rationed(ap, publisher, monkeypatch):
    monkeypatch.setattr("satosa_plugins.site.remote_metadata._QUERIES_PER_MINUTE", 3)
    publisher.be_trusted_by(ap, "mdq")
    statuses = [ap.send(sp=SP(f"urn:unknown:{number}")).status for number in range(10)]
    assert (statuses[0], 503 in statuses, len(publisher.answers) <= 6) == (403, True, True)
    assert ap.login({"body": naming(ap.idp.entity_id)}).status == ["Success"]


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the shared metadata samples")
def test_real_metadata_is_the_same_from_a_signed_feed_as_from_its_file(ap, publisher):
    file = SHARED_DATA / "metadata/aggregate-switch-aaitest.xml"
    root = etree.parse(file).getroot()
    root.set("ID", "_feed")
    publisher.documents["/feed.xml"] = signed(root)
    ap.trust()
    # The sample is valid until the year 3001.
    publisher.be_trusted_by(ap, max_validity_days=400_000)
    expected = {replace(p, source="") for p in read_metadata_file(file) if not isinstance(p, Fault)}
    assert {replace(peer, source="") for peer in peers_of(ap)} == expected
    assert len(expected) > 250


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the shared metadata samples")
@pytest.mark.parametrize("name", ["adfs-v4.xml", "entra-idp.xml"])
def test_real_signatures_verify_and_only_the_missing_expiry_is_refused(name):
    document = (SHARED_DATA / "metadata" / name).read_bytes()
    encoded = one(etree.fromstring(document), "ds:Signature//ds:X509Certificate").text
    publisher = Peer("feed", "IdP", (Certificate(base64.b64decode(encoded)),))
    with pytest.raises(BadMessage, match="no validUntil"):
        read_signed_metadata(document, publisher, "feed")
