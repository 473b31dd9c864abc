"""Chromium with the real extension, at a Shibboleth SP's gateway and at a Python application."""

import io
import json
import os
import re
import time
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from werkzeug.wrappers import Request, Response

from satosa_plugins.errors import Refusal
from satosa_plugins.hidden_login import RelyingParty, Started
from satosa_plugins.hidden_login.messages import token_for
from satosa_plugins.hidden_login.pages import EXTENSION_ID
from tests.interop import shibboleth
from tests.interop.shibboleth import ShibbolethSP
from tests.interop.simplesamlphp import SimpleSAMLphp
from tests.support.chromium import launch_options
from tests.support.hidden_login import for_the_extension
from tests.support.processes import free_port, on_loopback, serve
from tests.support.sites import AP, run

IDP_HOST, APPLICATION_HOST = "127.0.0.5", "127.0.0.6"


class Application:
    """Uses the class directly. `shown` replaces the request on its page."""

    def __init__(self, url, metadata):
        self.url, self.used, self.shown, self.answers = url, set(), None, []
        self.party = RelyingParty(f"{url}/hidden", [metadata], os.urandom(32), self._first_use)

    def _first_use(self, token):
        return token not in self.used and not self.used.add(token)

    @Request.application
    def __call__(self, request):
        if request.path == "/":
            started = self.party.begin("returning")
            page = Started(
                self.shown(started.request) if self.shown else started.request, ""
            ).page()
            page.extra_headers.append(("Set-Cookie", f"state={started.state}; SameSite=Strict"))
            return page
        if request.method == "GET":
            return self.party.landing_page()
        self.answers.append(request.form["answer"])
        try:
            user = self.party.finish(request.form["answer"], request.cookies.get("state"))
        except Refusal as refusal:
            return Response(f"Refused: {refusal.cause}")
        return Response(f"Welcome {user.attributes}")


def recording(site, received):
    def application(environ, start_response):
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        headers = [(name, value) for name, value in environ.items() if name.startswith("HTTP_")]
        line = f"{environ['REQUEST_METHOD']} {environ['RAW_URI']}"
        if "favicon" not in line:
            received.append(f"{line}\n{headers}\n{body.decode()}")
        return site.application(environ | {"wsgi.input": io.BytesIO(body)}, start_response)

    return application


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder, received = tmp_path_factory.mktemp("hidden"), []
    idp = AP.to_be_served(folder / "idp", roles=("hidden-idp",), host=IDP_HOST)
    gateway = AP.to_be_served(folder / "gateway", roles=("hidden-rp",))
    home, sp = SimpleSAMLphp(folder / "home"), ShibbolethSP()
    with ExitStack() as stack:
        stack.enter_context(home.started())
        idp.trust()
        (idp.path / "metadata/peers/home.xml").write_bytes(home.metadata())
        home.trust(idp.metadata())
        gateway.trust()
        (gateway.path / "metadata/peers/idp.xml").write_bytes(idp.metadata())
        stack.enter_context(sp.started(f"{gateway.base}/idp", gateway.metadata()))
        (gateway.path / "metadata/peers/sp.xml").write_bytes(sp.metadata())
        stack.enter_context(serve(gateway.path, gateway.port, "--workers", 1))
        stack.enter_context(on_loopback(recording(idp, received), idp.port, IDP_HOST))
        port = free_port(APPLICATION_HOST)
        url = f"http://{APPLICATION_HOST}:{port}"
        application = Application(url, gateway.path / "metadata/peers/idp.xml")
        stack.enter_context(on_loopback(application, port, APPLICATION_HOST))
        assert run("extension", folder / "extension").exit_code == 0
        yield SimpleNamespace(**locals())


@pytest.fixture(scope="module")
def profile(real):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        context = playwright.chromium.launch_persistent_context(
            real.folder / "profile",
            ignore_default_args=["--disable-extensions"],
            **launch_options(f"--load-extension={real.folder / 'extension'}"),
        )
        context.set_default_timeout(15_000)
        yield context
        context.close()


def press(page):
    """The page's button, and the extension's tab that it opens."""
    page.bring_to_front()
    with page.context.expect_page() as opened:
        page.click("#send")
    opened.value.wait_for_selector("h1")
    return opened.value


@pytest.fixture
def page(real, profile):
    """In a browser that has accepted the IdP."""
    page = profile.new_page()
    page.goto(f"{real.idp.base}/hidden/")
    asking = press(page)
    asking.click("button:text-is('Accept')")
    asking.wait_for_selector(f"text={real.idp.base}/hidden/login")
    asking.close()
    profile.clear_cookies()
    real.received.clear()
    real.application.shown = None
    yield page
    for each in profile.pages[1:]:
        each.close()


def go_through(real, tab):
    """From the extension's question to the IdP's consent. Returns what a script there could see."""
    tab.click("text=Continue at")
    real.home.fill_in(tab)
    # Polling for a selector can count as a gesture on the home IdP's self-posting page, which
    # changes Sec-Fetch-User and the history.
    tab.wait_for_url(f"{real.idp.base}/sp/acs")
    tab.wait_for_selector("text=student@uni.example")
    seen = tab.evaluate("[document.referrer, window.opener, window.name, history.length]")
    tab.click("text='Send'")
    return seen


def without_random_values(requests):
    """Each value gives way to its length. SAML messages are the home IdP's."""
    text = re.sub(r"SAMLResponse=[^&\n]+", "SAMLResponse", "\n".join(requests))
    text = re.sub(r"'HTTP_CONTENT_LENGTH', '\d+'|(?<=timestamp=)\d+00\b", "", text)
    return re.sub(r"(?<=[=-])[\w-]{24,}", lambda found: f"<{len(found[0])}>", text)


def test_nothing_that_the_idp_receives_tells_two_services_apart(real, page):
    views = []
    services = {f"{real.sp.url}/secure": "REMOTE_USER=", real.application.url: "Welcome"}
    for (url, success), origin in zip(services.items(), (real.gateway.base, real.url), strict=True):
        page.context.clear_cookies()
        real.received.clear()
        page.goto(url)
        tab = press(page)
        assert (tab.inner_text("b"), real.received) == (origin, [])
        assert "a lasting pseudonym" in tab.inner_text("dl")
        seen = go_through(real, tab)
        page.wait_for_selector(f"text={success}")
        assert "student@uni.example" in page.inner_text("body")
        views.append((without_random_values(real.received), seen))

        # Every request is the browser's, so no service has called.
        assert [each.split()[1].partition("?")[0] for each in real.received] == [
            "/hidden/login",
            "/sp/acs",
            "/hidden/consent",
        ]
        assert all("Chrome/" in each for each in real.received)
        heard = "".join(real.received) + real.home.logs()
        for mark in (shibboleth.HOST, APPLICATION_HOST, urlsplit(real.gateway.base).netloc):
            assert mark not in heard
    assert views[0] == views[1]
    assert seen[1] is None


def test_a_service_that_relays_anothers_request_gets_no_login_there(real, page):
    villain = real.gateway.browser()
    theirs = for_the_extension(villain.follow(villain.get(f"{real.sp.url}/secure")).body)
    tricks = {
        "another origin": lambda own: theirs,
        "was edited": lambda own: theirs | {"endpoint": own["endpoint"]},
    }
    for cause, real.application.shown in tricks.items():
        page.goto(real.url)
        tab = press(page)
        assert cause in tab.inner_text("main")
        tab.close()
    assert real.received == []

    # All that is left to it is an honest request for itself, with the other's key and nonce.
    def with_their_key(own):
        fields = {name: theirs[name] for name in ("nonce", "timestamp", "scope", "key")}
        return own | fields | {"token": token_for(own["endpoint"], **fields)}

    real.application.shown = with_their_key
    page.goto(real.url)
    go_through(real, press(page))
    page.wait_for_selector("text=Refused")
    relayed = villain.post(theirs["endpoint"], {"answer": real.application.answers[-1]})
    assert "made for another service" in relayed.text


def test_the_extension_refuses_what_could_mark_the_service_or_mislead_the_user(real, page):
    def honest(own, **changes):
        own = own | changes
        names = ("endpoint", "nonce", "timestamp", "scope", "key")
        return own | {"token": token_for(*(own[name] for name in names))}

    now = int(time.time()) // 300 * 300
    tricks = [
        ("was edited", lambda own: own | {"scope": "named"}),
        ("could tell", lambda own: honest(own, timestamp=now + 17)),
        ("could tell", lambda own: honest(own, scope="forum")),
        ("has expired", lambda own: honest(own, timestamp=now - 1500)),
        ("no IdP that you have accepted", lambda own: own | {"idps": [own["idps"][0] + "?sp=1"]}),
        ("not a hidden login", lambda own: own | {"key": [own["key"]]}),
    ]
    for cause, real.application.shown in tricks:
        page.goto(real.url)
        tab = press(page)
        assert cause in tab.inner_text("main")
        tab.close()
    assert real.received == []


def test_an_answer_that_the_extension_did_not_ask_for_goes_nowhere(real, page):
    request = real.application.party.begin("returning").request
    query = "&".join(f"{name}={request[name]}" for name in ("token", "timestamp", "scope", "key"))
    page.goto(f"{real.idp.base}/hidden/login?{query}")
    real.home.fill_in(page)
    page.bring_to_front()
    with page.context.expect_page() as opened:
        page.click("text='Send'")
    opened.value.wait_for_selector("text=Nothing was passed on")
    assert request["token"] not in json.dumps(real.application.answers)


def test_an_idp_that_the_user_removes_is_not_used(real, page):
    page.goto(f"chrome-extension://{EXTENSION_ID}/page.html")
    page.click("text=Remove")
    page.wait_for_selector("text=None yet")
    page.goto(real.url)
    assert "no IdP that you have accepted" in press(page).inner_text("main")


def test_a_slow_clock_is_not_passed_on_and_a_page_that_has_moved_on_is_left_alone(real, page):
    clock = time.time
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "time", lambda: clock() - 600)
        page.goto(real.url)
    earliest, tab = time.time() - 300, press(page)
    page.goto(f"{real.sp.url}/elsewhere")
    with page.context.expect_page() as opened:
        go_through(real, tab)
    opened.value.wait_for_selector("text=Welcome")
    assert page.url.endswith("/elsewhere")
    assert int(re.search(r"timestamp=(\d+)", real.received[0])[1]) > earliest
