"""SimpleSAMLphp and the Shibboleth SP log in through the AP, knowing it only by its metadata."""

import re

import pytest

from tests.interop import shibboleth, simplesamlphp
from tests.interop.proxy_federation import federation
from tests.interop.simplesamlphp import USERS
from tests.interop.views import tokens, view
from tests.support.browser import Browser
from tests.support.peers import MFA, PERSISTENT, TRANSIENT


@pytest.fixture(scope="module", params=[False, True], ids=["signed", "encrypted"])
def real(request, tmp_path_factory):
    with federation(tmp_path_factory.mktemp("proxy"), request.param) as running:
        yield running


def test_a_persistent_login(real):
    login = real.log_in(NameIDFormat=PERSISTENT)
    assert re.fullmatch("[a-z2-7]{52}", login.name_id)
    expected = {
        "REMOTE_USER": f"{login.name_id}@ap.example",
        "persistent_id": f"{real.ap.base}/idp!{real.sp.entity_id}!{login.name_id}",
        "affiliation": "student@uni.example",
        "schacHomeOrganization": "uni.example",
    }
    assert {name: login.environment.get(name) for name in expected} == expected
    assert "eppn" not in login.environment
    for seen in (login.seen_by_idp, login.seen_by_sp):
        assert ("EncryptedAssertion" in seen) == real.sp.encrypt
    assert real.log_in().name_id == login.name_id != real.log_in(USERS[1]).name_id
    assert real.ap.reverse(login.name_id, real.sp.entity_id).name_id.value == login.upstream_id


def test_a_transient_login(real):
    first, second = (real.log_in(NameIDFormat=TRANSIENT) for _ in range(2))
    assert first.name_id != second.name_id
    assert first.environment["affiliation"] == "student@uni.example"
    assert not first.environment.get("REMOTE_USER")
    assert first.name_id in real.sp.logs()
    assert real.ap.reverse(first.name_id, real.sp.entity_id).name_id.value == first.upstream_id


@pytest.mark.parametrize("name_format", [PERSISTENT, TRANSIENT])
def test_the_sp_and_the_idp_share_no_identifier(real, name_format):
    def held_by_both(user, **options):
        login = real.log_in(user, NameIDFormat=name_format, **options)
        at_idp, at_sp = login.seen_by_idp + real.idp.logs(), login.seen_by_sp + real.sp.logs()
        return login, tokens(at_idp) & tokens(at_sp)

    def shared(**options):
        """What a login adds to that which both held after another user's, such as URIs."""
        _, before = held_by_both(USERS[0], **options)
        login, after = held_by_both(USERS[1], **options)
        return login, after - before

    login, through_the_ap = shared()
    assert through_the_ap == set()
    assert shibboleth.HOST not in login.seen_by_idp
    assert simplesamlphp.HOST not in login.seen_by_sp
    # The same search does find what a direct login shares.
    direct, leaked = shared(entityID=real.idp.entity_id)
    assert tokens(direct.upstream_id) < leaked


def test_no_upstream_id_is_readable_at_the_ap(real):
    login = real.log_in()
    cookies = [
        page.header("Set-Cookie") for page in login.browser.history if real.ap.base in page.url
    ]
    held = (
        real.ap.stored_bytes() + (real.ap.path / "server.log").read_bytes() + str(cookies).encode()
    )
    assert login.name_id.encode() in held
    assert b"Routing path" in held
    for secret in (login.upstream_id, USERS[0]):
        assert secret.encode() not in held


def test_the_idps_no_passive_reaches_the_sp(real):
    browser = Browser()
    page = browser.follow(browser.get(real.login_url(isPassive="true")))
    assert "status:NoPassive" in view(browser, shibboleth.HOST, real.sp.key)
    assert "NoPassive" in page.text


def test_a_context_that_the_idp_ignores_is_an_error_at_the_sp(real):
    assert "NoAuthnContext" in real.attempt(authnContextClassRef=MFA).text


def test_a_forced_login_passes_the_sps_freshness_check(tmp_path):
    with federation(tmp_path, True, sessions='maxTimeSinceAuthn="40"') as real:
        first = real.log_in(forceAuthn="true")
        # The IdP shows its form again, though it has a session.
        again = real.log_in(browser=first.browser, forceAuthn="true")
        assert again.environment["REMOTE_USER"] == first.environment["REMOTE_USER"]


def test_an_idp_that_issues_only_transient_ids(tmp_path):
    with federation(tmp_path, False, TRANSIENT) as real:
        login = real.log_in(NameIDFormat=TRANSIENT)
        assert real.ap.reverse(login.name_id, real.sp.entity_id).name_id.value == login.upstream_id
        assert "must send one of pairwise-id" in real.attempt(NameIDFormat=PERSISTENT).text


def test_chromium_tells_the_idp_nothing_about_the_sp(real, chromium):
    page, sent_to_idp = chromium.new_page(), []
    page.on("request", lambda each: real.idp.url in each.url[:30] and sent_to_idp.append(each))
    page.goto(f"{real.sp.url}/a-page-of-the-service")
    page.evaluate("location.href = '/secure'")
    page.fill("[name=username]", USERS[0])
    page.fill("[name=password]", "password")
    headers = [request.all_headers() for request in sent_to_idp]
    page.press("[name=password]", "Enter")
    page.wait_for_url(f"{real.sp.url}/secure")
    assert "@ap.example" in page.inner_text("body")
    assert headers
    assert shibboleth.HOST not in str(headers)
    page.close()
