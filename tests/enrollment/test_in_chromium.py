"""The guided flows, with a real home IdP and a real SP."""

import json
import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from satosa_plugins.crypto.fields import from_base64url, to_base64url
from tests.interop.shibboleth import ShibbolethSP
from tests.interop.simplesamlphp import USERS, SimpleSAMLphp
from tests.support.enrollment import PASSWORD, Sites


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("enrollment")
    sites, home, sp = Sites(folder), SimpleSAMLphp(folder / "home"), ShibbolethSP(encrypt=True)
    with ExitStack() as stack:
        stack.enter_context(home.started()).trust(sites.bss.metadata())
        (sites.bss.path / "metadata/peers/0.xml").write_bytes(home.metadata())
        stack.enter_context(sp.started(sites.idp_id, sites.idp.metadata()))
        (sites.idp.path / "metadata/peers/sp.xml").write_bytes(sp.metadata())
        yield SimpleNamespace(sites=stack.enter_context(sites.served()), sp=sp)


class Visitor:
    def __init__(self, chromium, real, user):
        self.sites, self.sp, self.user = real.sites, real.sp, user
        self.context, self.requests, self.problems = chromium.new_context(), [], []
        self.context.set_default_timeout(15_000)
        self.context.on(
            "request", lambda each: self.requests.append((each.url, each.post_data or ""))
        )
        self.context.on("console", lambda message: self.problems.append(message.text))
        self.page = self.context.new_page()

    def press(self, *labels):
        for label in labels:
            self._once_scripted(f":is(button, a, summary):text-is('{label}'):visible").click()

    def _once_scripted(self, selector):
        """A button shows before the page's modules have loaded, and does nothing until then."""
        found = self.page.locator(selector)
        found.wait_for()
        self.page.wait_for_load_state()
        return found

    def sees(self, text):
        self.page.locator(f"text={text} >> visible=true").wait_for()

    def reopen(self, url):
        self.page.close()
        self.page = self.context.new_page()
        self.page.goto(url)

    def lose_one_reply(self, operation):
        # With `times=1`, interception may end while the request is still held, and let it through.
        lost = []

        def lose(route):
            if lost:
                return route.fallback()
            lost.append(route.fetch())
            return route.abort()

        self.page.route(f"**/api/{operation}", lose)

    def log_in_at_home(self):
        self.press("Log in at your organisation")
        self.page.fill("[name=username]", self.user)
        self.page.fill("[name=password]", "password")
        self.page.press("[name=password]", "Enter")

    def fill(self, form, **fields):
        for name, value in fields.items():
            self.page.fill(f"#{form} [name={name}]", value)

    def make_account(self, username, password=PASSWORD):
        self.fill("account", username=username, password=password, again=password)
        self.press("Make the account")

    def at_the_sp(self, log_in):
        self.context.clear_cookies(domain="127.0.0.3")
        self.page.goto(f"{self.sp.url}/secure")
        log_in()
        self.page.wait_for_url(f"{self.sp.url}/secure")
        return re.search("REMOTE_USER=(.+)", self.page.inner_text("body"))[1]

    def by_password(self, username):
        self.fill("login", username=username, password=PASSWORD)
        self.press("Log in")

    def sent_to(self, site):
        sent = [
            url.split("#")[0] + body for url, body in self.requests if url.startswith(site.base)
        ]
        carried = re.findall(r"message=([\w-]+)", " ".join(sent))
        return " ".join(sent + [from_base64url(each).decode() for each in carried])


def test_enroll_log_in_delete_and_enroll_again(chromium, real):
    you, sites = Visitor(chromium, real, USERS[0]), real.sites
    you.page.goto(f"{sites.idp_url}/enroll")
    you.press("Begin", "Go to the signing service")
    you.log_in_at_home()
    you.lose_one_reply("sign")
    you.press("Sign my token")
    you.sees("No answer came")
    you.reopen(f"{sites.idp_url}/enroll")
    you.press("Go to the signing service", "Sign my token")
    you.sees("fewer than 10 others")
    with you.page.expect_download() as download:
        you.press("Save the token as a file")
    saved = json.loads(download.value.path().read_text())

    # Later, in another browser.
    later = Visitor(chromium, real, USERS[0])
    later.page.goto(f"{sites.idp_url}/enroll")
    later.page.set_input_files("#load", download.value.path())
    later.make_account("night-owl", "password1234")
    later.sees("too easy to guess")
    later.make_account("night-owl")
    later.sees("Your account is ready")
    assert len(later.page.inner_text("#codes").split()) == 8
    assert later.page.evaluate("localStorage.length") == 0
    first = you.at_the_sp(lambda: you.by_password("night-owl"))

    # The token's other copy is not opened to the BSS now that the account exists.
    you.page.goto(f"{sites.idp_url}/enroll")
    you.press("Has it expired, or does it not work?", "Give the token back")
    you.sees("This token has made an account")

    you.page.goto(f"{sites.bss_url}/")
    you.press("Delete my account", "Go to your account")
    you.by_password("night-owl")
    you.lose_one_reply("delete")
    you.press("Delete this account")
    you.sees("No answer came")
    you.reopen(f"{sites.bss_url}/")
    you.sees("Step 1 of 3")
    deletion = json.loads(you.page.evaluate("Object.values(localStorage)[0]"))
    you.press("Go to your account", "Go to the signing service", "Hand in the proof")
    ((deletion_signature,),) = sites.idp.sql("SELECT blind_signature FROM deletions")
    you.press("Get an anonymous account", "Begin", "Go to the signing service", "Sign my token")
    you.make_account("night-owl")
    you.sees("Your account is ready")
    assert you.at_the_sp(lambda: you.by_password("night-owl")) != first

    # The first deletion's file must not cost the second account.
    you.page.goto(f"{sites.bss_url}/")
    file = {"name": "old.json", "mimeType": "text/plain", "buffer": json.dumps(deletion).encode()}
    you.page.set_input_files("#load", file)
    you.sees("finished or is someone else's")
    assert you.page.locator("#to-idp").is_hidden()

    # Each value is blinded by the page of the site that it does not hide from.
    to_bss, to_idp = you.sent_to(sites.bss), you.sent_to(sites.idp) + later.sent_to(sites.idp)
    assert (saved["blinded"] in to_bss, saved["token"] in to_idp) == (True, True)
    for hidden in ("token", "prefix", "salt", "inverse", "signature"):
        assert saved[hidden] not in to_bss
    for hidden in ("message", "prefix", "salt", "inverse"):
        assert deletion[hidden] not in to_idp
    ((token_signature,),) = sites.bss.sql(
        "SELECT blind_signature FROM ledger WHERE blinded NOT NULL"
    )
    assert to_base64url(deletion_signature) not in to_bss
    assert to_base64url(token_signature) not in to_idp
    assert [each for each in you.problems if "Content Security" in each] == []


def test_recovery_passkey_and_recovery_code(chromium, real):
    you, sites = Visitor(chromium, real, USERS[1]), real.sites
    you.page.goto(f"{sites.idp_url}/enroll")
    you.press("Begin", "Go to the signing service")
    you.log_in_at_home()
    you.press("Sign my token", "Has it expired, or does it not work?", "Give the token back")
    you.press("Cancel")
    you.page.goto(f"{sites.idp_url}/enroll")
    you.sees("would not be anonymous")
    you.press("Go to the signing service")
    you.lose_one_reply("recover")
    you.press("Give it back")
    you.sees("No answer came")
    you.press("Give it back", "Begin", "Go to the signing service", "Sign my token")
    assert len(sites.idp.sql("SELECT * FROM spent_tokens WHERE recovery NOT NULL")) == 1
    you.lose_one_reply("redeem")
    you.make_account("early-bird")
    you.press("Go to your account")

    devtools = you.context.new_cdp_session(you.page)
    devtools.send("WebAuthn.enable")
    options = {"protocol": "ctap2", "transport": "internal", "hasResidentKey": True}
    options |= {"hasUserVerification": True, "isUserVerified": True}
    devtools.send("WebAuthn.addVirtualAuthenticator", {"options": options})
    you.context.clear_cookies(domain="localhost")
    you.page.reload()
    you.by_password("early-bird")
    you.press("Add a passkey")
    you.sees("Remove")
    by_passkey = you.at_the_sp(lambda: you.press("Use a passkey"))
    assert by_passkey == you.at_the_sp(lambda: you.by_password("early-bird"))

    you.page.goto(f"{sites.idp_url}/")
    you.press("Log out", "Use a passkey", "Replace the codes")
    you.sees("shown only now")
    code = you.page.inner_text("#codes").split()[0]
    you.press("Remove")
    you.page.wait_for_selector("#passkeys li", state="detached")
    you.press("Log out", "Use a passkey")
    you.sees("the passkey was not accepted")
    you.press("Lost your password?")
    you.fill("code-login", username="early-bird", code=code)
    you.press("Log in with the code")
    you.fill("password", password=PASSWORD[::-1], again=PASSWORD[::-1])
    you.press("Change the password")
    you.sees("Your password is changed")


def test_removing_a_step_from_the_browser_costs_no_token_and_no_account(chromium, real):
    you, sites = Visitor(chromium, real, USERS[0]), real.sites
    # The home IdP has few users, and the tests above have enrolled them.
    sites.bss.sql("DELETE FROM ledger")
    you.context.on("dialog", lambda dialog: dialog.accept())

    def in_new_tab(url):
        left, you.page = you.page, you.context.new_page()
        you.page.goto(url)
        return left

    def has_account():
        return bool(sites.idp.sql("SELECT id FROM accounts WHERE username = 'two-tabs'"))

    you.page.goto(f"{sites.idp_url}/enroll")
    you.press("Begin", "Go to the signing service")
    you.log_in_at_home()
    you.sees("Sign my token")
    stale = in_new_tab(f"{sites.idp_url}/enroll")
    you.press("Has it expired, or does it not work?", "Remove from this browser")
    you.sees("Each person can have one account")
    you.page = stale
    you.press("Sign my token")
    you.sees("You have no token for this site")

    # A tab at the start must not put a file in the place of the signed token.
    you.page.goto(f"{sites.idp_url}/enroll")
    you.sees("Each person can have one account")
    stale = in_new_tab(f"{sites.idp_url}/enroll")
    you.press("Begin", "Go to the signing service", "Sign my token")
    you.sees("Your token is signed")
    old = json.dumps({"version": 1, "token": "AA", "idp_url": sites.idp_url}).encode()
    you.page = stale
    stale.set_input_files("#load", {"name": "old.json", "mimeType": "text/plain", "buffer": old})
    you.make_account("two-tabs")
    you.sees("Your account is ready")

    you.page.goto(f"{sites.bss_url}/")
    you.press("Delete my account", "Go to your account")
    you.sees("Delete this account")
    stale = in_new_tab(f"{sites.idp_url}/")
    you.sees("Change the password")
    you.page.goto(f"{sites.bss_url}/")
    you.press("Remove from this browser")
    you.sees("You have been issued your token")
    you.page = stale
    you.press("Delete this account")
    you.sees("Change the password")
    assert has_account()

    # Once the account is gone, the same button brings the proof.
    you.page.goto(f"{sites.bss_url}/")
    you.press("Delete my account", "Go to your account", "Delete this account")
    you.sees("The account is deleted")
    you.page.goto(f"{sites.bss_url}/")
    you.press("Remove from this browser", "Hand in the proof")
    you.sees("You have no token for this site")
    assert not has_account()
