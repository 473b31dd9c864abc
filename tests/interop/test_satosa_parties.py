"""The shipped micro-services in an IdP and an SP's gateway that are both stock SATOSA."""

import base64
import shutil
import socket

import pytest

from tests.support import peers
from tests.support.peers import PERSISTENT, SP, TRANSIENT, UPSTREAM_ID
from tests.support.processes import plain_satosa, serve
from tests.support.queries import HASHED_ID, SEALED_ID, BackChannel, seal
from tests.support.sites import AP, snippet
from tests.support.stock import use_stock_backend, use_stock_frontend
from tests.support.xml_security import key


def stock_satosa(ap, folder, name, file, sp=None):
    """Another SATOSA, set up as the snippet's comments say."""
    party = AP.to_be_served(folder / name)
    files = snippet(ap, name, folder / "files", "--sp", sp or f"{party.base}/sp")
    shutil.copytree(files, party.path, dirs_exist_ok=True)
    use_stock_frontend(party)
    use_stock_backend(party)
    party.configure("proxy_conf.yaml", MICRO_SERVICES=[file])
    party.configure("internal_attributes.yaml", attributes={"sealed-id": {"saml": [SEALED_ID]}})
    return party


def test_a_satosa_idp_sends_only_the_sealed_id_to_the_listed_sps(ap, tmp_path):
    channel, other = BackChannel(ap), SP("https://other.example/sp")
    idp = stock_satosa(ap, tmp_path, "satosa-idp", "seal_id.yaml", ap.sp.entity_id)
    idp.trust(idp.idp, idp.sp, other)
    idp.configure(
        "plugins/stock_frontend.yaml",
        config={"idp_config": {"attribute_map_dir": "attribute_maps"}},
    )
    (idp.path / "ap-sealing.key").write_bytes(base64.b64encode(channel.key))
    with plain_satosa(idp.path, idp.port):
        answer, unlisted = idp.login({"name_format": PERSISTENT}), idp.login(sp=other)
        refused = idp.answer(subject=peers.name_id("_t", TRANSIENT))
    assert answer.name_id.get("Format") == TRANSIENT
    assert set(answer.attributes) == {SEALED_ID, peers.AFFILIATION, peers.HOME, peers.ASSURANCE}
    assert UPSTREAM_ID not in answer.text
    assert unlisted.hashed_id == UPSTREAM_ID
    assert b"durable subject ID" in base64.b64decode(refused.form[1]["SAMLResponse"])
    queried = channel.ask(answer.attributes[SEALED_ID][0])
    assert queried.attributes[HASHED_ID] == [ap.login().hashed_id]


@pytest.fixture
def gateway(http_ap, tmp_path):
    ap = http_ap
    party = stock_satosa(ap, tmp_path, "satosa-sp", "query_hashed_id.yaml")
    party.configure(
        "plugins/stock_backend.yaml", config={"sp_config": {"allow_unknown_attributes": True}}
    )
    party.configure("query_hashed_id.yaml", config={"timeout": 1})
    key("gateway").write(party.path / "backend")
    ap.trust(ap.idp, SP(f"{party.base}/sp", [key("gateway")], [key("gateway")]))
    (party.path / "ap-metadata.xml").write_bytes(ap.metadata())
    return party


def test_a_satosa_gateway_passes_on_only_the_hashed_id_and_fails_closed(http_ap, gateway):
    ap, channel = http_ap, BackChannel(http_ap)

    def log_in(*sealed):
        attributes = peers.USUAL_ATTRIBUTES | ({SEALED_ID: sealed} if sealed else {})
        return gateway.answer(
            subject=peers.name_id("_transient-id", TRANSIENT), attributes=attributes
        )

    sealed = channel.sealed()
    with plain_satosa(gateway.path, gateway.port):
        with serve(ap.path, ap.port):
            answer = gateway.receive(log_in(sealed))
            transient = gateway.receive(log_in(channel.sealed(kind=1)))
            assert (answer.hashed_id, answer.name_id.get("Format")) == (
                channel.hashed_id(),
                PERSISTENT,
            )
            failures = [log_in(), log_in(seal(channel.key, "https://other.example/sp"))]
        failures.append(log_in(sealed))
        with socket.create_server(("127.0.0.1", ap.port)):
            failures.append(log_in(sealed))
    assert set(answer.attributes) == {
        peers.PAIRWISE,
        peers.AFFILIATION,
        peers.HOME,
        peers.ASSURANCE,
    }
    assert transient.name_id.get("Format") == TRANSIENT
    held = answer.text + (gateway.path / "server.log").read_text()
    assert [each for each in (sealed, "_transient-id") if each in held] == []
    causes = [b"exactly one", b"UnknownPrincipal", b"ConnectionError", b"Timeout"]
    for page, cause in zip(failures, causes, strict=True):
        response = base64.b64decode(page.form[1]["SAMLResponse"])
        assert (b"Assertion" in response, cause in response) == (False, True)


def test_a_gateway_refuses_an_answer_that_the_ap_did_not_sign(http_ap, gateway):
    sealed = BackChannel(http_ap).sealed()
    key("stranger").write(http_ap.path / "keys/signing")
    with plain_satosa(gateway.path, gateway.port), serve(http_ap.path, http_ap.port):
        page = gateway.answer(attributes={SEALED_ID: [sealed]})
    assert b"does not verify" in base64.b64decode(page.form[1]["SAMLResponse"])
