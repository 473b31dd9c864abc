"""The shipped set-ups of SimpleSAMLphp and the Shibboleth SP, with the AP on the back channel."""

import re

import pytest

from tests.interop import shibboleth, simplesamlphp
from tests.interop.authority_federation import federation
from tests.interop.simplesamlphp import USERS
from tests.interop.views import tokens, view
from tests.support.peers import PERSISTENT, TRANSIENT
from tests.support.queries import HASHED_ID


@pytest.mark.parametrize(
    "way", ["signed, http", "signed, https", "client certificate", "client certificate, nginx"]
)
def test_remote_user_is_the_hashed_id_and_nothing_joins_the_idps_view(tmp_path, way):
    with federation(tmp_path, way) as real, real.start_ap():
        browser, page = real.log_in(query=f"&NameIDFormat={PERSISTENT}")
        environment = real.sp.environment(page)
        assert re.fullmatch("[a-z2-7]{52}", environment["REMOTE_USER"])
        assert environment["pairwise_id"] == environment["REMOTE_USER"] + "@ap.example"
        assert environment["affiliation"] == "student@uni.example"

        sent = view(browser, simplesamlphp.HOST, None)
        assertion = sent[sent.index("<saml:Assertion") :]
        assert re.findall('NameID[^>]* Format="(.*?)"', assertion) == [TRANSIENT]
        assert USERS[0] not in assertion
        joinable = re.findall(r'(?: ID|SessionIndex|InResponseTo|AuthnInstant)="(.*?)"', sent)
        joinable += re.findall(r"<saml:NameID[^>]*>([^<]+)", assertion)
        joinable += re.findall(r">(A[\w-]{405})<", assertion)
        assert len(set(joinable)) == 7
        held = real.sp.logs() + page.text
        assert [value for value in joinable if value in held] == []
        assert environment["REMOTE_USER"] in real.sp.logs()
        assert "127.0.0.1 " not in real.sp.logs()
        assert not tokens(environment["REMOTE_USER"]) & tokens(sent + real.idp.logs())
        at_ap = real.ap.stored_bytes() + (real.ap.path / "server.log").read_bytes()
        assert [value for value in joinable if value.encode() in at_ap] == []


def test_the_proxy_gives_the_same_hashed_id(tmp_path):
    with federation(tmp_path, "signed, http") as real, real.start_ap():
        queried = real.sp.environment(real.log_in()[1])["REMOTE_USER"]
        assert real.sp.environment(real.log_in(USERS[1])[1])["REMOTE_USER"] != queried
        browser, _ = real.log_in(query=f"&entityID={real.ap.base}/idp&NameIDFormat={PERSISTENT}")
        assert f">{queried}</saml:NameID>" in view(browser, shibboleth.HOST, real.sp.key)
        assert len(real.ap.sql("SELECT * FROM reversals")) == 2


def test_with_the_ap_stopped_there_is_no_session_even_if_the_idp_sends_an_id(tmp_path):
    planted = {
        "class": "core:AttributeAdd",
        HASHED_ID: ["planted"],
        "pairwise-id": ["a@uni.example"],
    }
    with federation(tmp_path, "signed, http", {60: planted}) as real:
        browser, page = real.log_in()
        assert "planted" in view(browser, simplesamlphp.HOST, None)
        assert "REMOTE_USER" not in page.text
        assert "/AttrChecker" in page.url
        assert browser.get(f"{real.sp.url}/secure").location.startswith(real.idp.url)
        sealed = re.search(r">(A[\w-]{405})<", view(browser, simplesamlphp.HOST, None))[1]
        assert sealed not in real.sp.logs() + page.text
        with real.start_ap():
            assert "planted" not in str(real.sp.environment(real.log_in()[1]))
