"""Plays the browser in a scene, and tells what happens."""

from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urljoin

import requests
from lxml import html

from satosa_plugins.demo.federation import Federation
from satosa_plugins.demo.sp import SP, Visit, Way
from satosa_plugins.enrollment.voiding import API_HEADERS

_MAX_FORMS = 5


class WalkFailed(Exception):
    """A step did not end as the scene says."""


class Walker:
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self._steps = 0
        self._browser = requests.Session()
        # A proxy from the environment cannot reach this machine's loopback.
        self._browser.trust_env = False

    def step(self, text: str) -> None:
        self._steps += 1
        self.say(f"\n{self._steps}. {text}")

    def expect(self, holds: bool, claim: str) -> None:
        if not holds:
            raise WalkFailed(f"This does not hold: {claim}")
        self.say(f"   OK: {claim}")

    def log_in(self, user: str, sp: SP, way: Way) -> Visit:
        self._open(user, f"{sp.url}/login?way={way}")
        return sp.log[-1]

    def approve(self, officer: str, case_url: str) -> None:
        page = self._open(officer, case_url)
        fields = dict(html.fromstring(page.content).forms[-1].form_values())
        for action in ("approve", "log-out"):
            _checked(self._browser.post(case_url, fields | {"action": action}, timeout=30))

    def at_the_bss(self, user: str, url: str, operation: str, fields: object) -> dict[str, Any]:
        """Logs in there and does what its page would. A refusal comes back as `error`."""
        self._open(user, f"{url}/login")
        reply = self._browser.post(
            f"{url}/api/{operation}", json=fields, headers=API_HEADERS, timeout=30
        )
        return dict(reply.json())

    def log_in_anonymously(self, credentials: Mapping[str, str], sp: SP) -> Visit:
        self._open("", f"{sp.url}/login?way=anonymous", credentials)
        return sp.log[-1]

    def _open(
        self, user: str, url: str, typed: Mapping[str, str] | None = None
    ) -> requests.Response:
        """The page that `url` ends at, after logging in on the way."""
        page = self._browser.get(url, timeout=30)
        for _ in range(_MAX_FORMS):
            document = html.fromstring(_checked(page).content)
            forms = document.xpath(
                "//form[.//*[@name='user' or @name='password' or @name='SAMLResponse']]"
            )
            if not forms:
                return page
            fields = dict(forms[0].form_values()) | (
                {"user": user} if "user" in forms[0].xpath(".//@name") else {}
            )
            if "password" in forms[0].xpath(".//@name"):
                fields |= typed or {}
            page = self._browser.post(urljoin(page.url, forms[0].action), fields, timeout=30)
        raise WalkFailed("the login did not end")

    def show_holdings(self, federation: Federation) -> None:
        holdings = {
            "IdP": [
                f"{each.user} -> {each.value}, for {federation.names[each.recipient]}"
                + (", with a sealed ID" if each.with_sealed_id else "")
                for each in federation.idp.log
            ],
            "AP": [
                f"{hashed_id}, for {service}: {len(sealed)} sealed bytes"
                for hashed_id, service, sealed in federation.ap_rows()
            ],
        }
        for sp in federation.sps:
            holdings[sp.name] = [f"{visit.user_id} {sp.activity}" for visit in sp.log]
        for party, lines in holdings.items():
            self.show(party, lines)

    def show(self, party: str, lines: list[str]) -> None:
        for number, line in enumerate(lines or ["nothing"]):
            self.say(f"   {'' if number else party + ' holds':<22}{line}")


def _checked(page: requests.Response) -> requests.Response:
    if not page.ok:
        raise WalkFailed(f"{page.url.partition('?')[0]} answered {page.status_code}")
    return page
