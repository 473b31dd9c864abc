"""The class, as a Python web application uses it."""

import base64
import hashlib
import json
import os

import pytest

from satosa_plugins.errors import ConfigError, Refusal
from satosa_plugins.hidden_login import RelyingParty
from tests.support.hidden_login import for_the_extension
from tests.support.peers import AFFILIATION, Asked
from tests.support.sites import run

ENDPOINT = "https://service.example/hidden"


@pytest.fixture
def party(idp, tmp_path):
    (tmp_path / "idp.xml").write_bytes(idp.metadata())
    used = set()

    def first_use(token):
        return token not in used and not used.add(token)

    return RelyingParty(ENDPOINT, [tmp_path / "idp.xml"], os.urandom(32), first_use)


def test_a_login(party, idp):
    started = party.begin("member")
    request = for_the_extension(started.page("ja", "/login").body)
    assert request["idps"] == [f"{idp.base}/hidden/login"]
    answer = json.dumps(idp.delivery(request))
    for state in (None, "", party.begin().state):
        with pytest.raises(Refusal, match="this browser did not begin"):
            party.finish(answer, state)
    user = party.finish(answer, started.state)
    assert (user.idp, user.scope) == (f"{idp.base}/hidden", "member")
    assert user.attributes["eduPersonScopedAffiliation"] == ["student@uni.example"]
    assert user.subject not in repr(user) + answer
    with pytest.raises(Refusal, match="used already"):
        party.finish(answer, started.state)


def test_the_token_is_as_documented(party):
    request = party.begin().request
    names = ("endpoint", "nonce", "timestamp", "scope", "key")
    fields = [b"hidden login token 1", *(str(request[name]).encode() for name in names)]
    digest = hashlib.sha256(b"".join(len(each).to_bytes(4) + each for each in fields)).digest()
    assert base64.urlsafe_b64decode(request["token"] + "=") == digest
    assert request["timestamp"] % 300 == 0


def test_an_affiliation_outside_the_idps_published_scopes_is_dropped(party, idp):
    idp.idp.scopes += "<shibmd:Scope>added.example</shibmd:Scope>"
    idp.trust(idp.idp)
    started = party.begin()
    claimed = {"attributes": {AFFILIATION: ["staff@added.example", "staff@uni.example"]}}
    user = party.finish(json.dumps(idp.delivery(started.request, claimed)), started.state)
    assert user.attributes == {"eduPersonScopedAffiliation": ["staff@uni.example"]}


def test_the_home_idp_hears_nothing_of_the_request(party, idp):
    request = party.begin().request
    page = idp.ask(request)
    assert Asked.from_page(page).request.get("ForceAuthn") is None
    assert request["token"] not in page.location


def test_a_wrong_set_up_is_refused_at_once(tmp_path):
    for endpoint, secret in (("http://service.example/", 32), (ENDPOINT + "#", 32), (ENDPOINT, 8)):
        with pytest.raises(ValueError, match="must"):
            RelyingParty(endpoint, [tmp_path], os.urandom(secret), bool)
    with pytest.raises(ConfigError, match="cannot be read"):
        RelyingParty(ENDPOINT, [tmp_path / "none.xml"], os.urandom(32), bool)


def test_the_extension_is_written_once_with_one_permission(tmp_path):
    assert run("extension", tmp_path / "new").exit_code == 0
    manifest = json.loads((tmp_path / "new/manifest.json").read_text())
    assert manifest["permissions"] == ["storage"]
    assert not {"host_permissions", "content_scripts", "web_accessible_resources"} & set(manifest)
    english, japanese = (
        json.loads((tmp_path / f"new/_locales/{each}/messages.json").read_bytes())
        for each in ("en", "ja")
    )
    assert english.keys() == japanese.keys()
    assert "not empty" in run("extension", tmp_path / "new").output
