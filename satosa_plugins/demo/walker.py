"""Plays the browser in a scene, and tells what happens."""

from collections.abc import Callable
from urllib.parse import urljoin

import requests
from lxml import html

from satosa_plugins.demo.federation import Federation
from satosa_plugins.demo.sp import SP, Visit, Way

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
        visits = len(sp.log)
        page = self._browser.get(f"{sp.url}/login", params={"way": way}, timeout=30)
        for _ in range(_MAX_FORMS):
            if not page.ok:
                raise WalkFailed(f"{page.url.partition('?')[0]} answered {page.status_code}")
            if len(sp.log) > visits:
                return sp.log[-1]
            form = html.fromstring(page.content).forms[0]
            fields = dict(form.form_values())
            if form.xpath(".//button[@name='user']"):
                fields["user"] = user
            page = self._browser.post(urljoin(page.url, form.action), fields, timeout=30)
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
            for number, line in enumerate(lines or ["nothing"]):
                self.say(f"   {'' if number else party + ' holds':<20}{line}")
