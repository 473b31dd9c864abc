"""A BSS and an anonymous IdP, and a client that can be made to cheat."""

import json
import os
import re
from contextlib import contextmanager
from dataclasses import dataclass, replace

from satosa_plugins.crypto.blind_rsa import Blinding, BlindPublicKey
from satosa_plugins.crypto.fields import from_base64url, to_base64url
from tests.support.incidents import Result
from tests.support.peers import AFFILIATION, Asked, name_id
from tests.support.processes import serve
from tests.support.sites import AP, run

PASSWORD = "four unrelated words suffice"


def api(browser, url, operation, body=None):
    fields = {k: to_base64url(v) if isinstance(v, bytes) else v for k, v in (body or {}).items()}
    headers = {"Content-Type": "application/json", "X-Requested-With": "test"}
    page = browser.request("POST", f"{url}/api/{operation}", json.dumps(fields).encode(), headers)
    return Result(page.status, json.loads(page.body))


@dataclass(frozen=True)
class Blinded:
    idp: str
    key: BlindPublicKey
    message: bytes
    blinding: Blinding
    signature: bytes | None = None

    @classmethod
    def of(cls, offer):
        """From the IdP's offer or the BSS's deletion ticket."""
        key = BlindPublicKey(from_base64url(offer["key"]))
        if "message" in offer:
            return cls(offer["idp"], key, from_base64url(offer["message"]), key.new_blinding())
        token = b"\x01" + offer["period"].to_bytes(4) + os.urandom(32)
        return cls(offer["idp"], key, token, key.new_blinding())

    @property
    def request(self):
        return {"key_id": self.key.id, "blinded": self.key.blind(self.message, self.blinding)}

    @property
    def proof(self):
        return {"key_id": self.key.id, "prefix": self.blinding.prefix, "signature": self.signature}

    @property
    def opening(self):
        return {"idp": self.idp, "token": self.message, **vars(self.blinding)}

    def finalized(self, blind_signature):
        if isinstance(blind_signature, str):
            blind_signature = from_base64url(blind_signature)
        return replace(
            self, signature=self.key.finalize(self.message, self.blinding, blind_signature)
        )

    def opening_for(self, blind_signature):
        """Passes the value behind any later blind signature off as this token."""
        n = self.key._numbers.n
        inverse = int.from_bytes(self.signature) * pow(int.from_bytes(blind_signature), -1, n) % n
        return self.opening | {"inverse": inverse.to_bytes(self.key.size)}


class Sites:
    def __init__(self, folder, roles=("anonymous-idp",), bss=None):
        self.bss = bss or AP.to_be_served(folder / "bss", roles=("bss",))
        self.idp = AP.to_be_served(folder / "anonymous", roles=roles, host="localhost")
        self.bss_url, self.idp_url = f"{self.bss.base}/bss", f"{self.idp.base}/account"
        self.bss_id, self.idp_id = f"{self.bss.base}/sp", f"{self.idp.base}/idp"
        self.bss.over_http = self.idp.over_http = False
        self.bss.configure("plugins/bss.yaml", config={"waiting_days": 0})
        self.add_key(self.bss)
        self.add_key(self.idp)

    def add_key(self, site, publish=True):
        peer = self.idp_id if site is self.bss else self.bss_id
        result = run("blind-key", "add", site.path, "--peer", peer, "--key-bits", 2048)
        if publish:
            self.publish(site)
        return re.search(r"key (\w+)", result.output)[1]

    def retire_key(self, site, key_id):
        assert run("blind-key", "retire", site.path, key_id).exit_code == 0
        self.publish(site)

    def publish(self, site):
        other = self.idp if site is self.bss else self.bss
        (other.path / f"metadata/peers/{site.port}.xml").write_bytes(site.metadata())
        other.restart()

    @contextmanager
    def served(self, server=serve):
        self.bss.over_http = self.idp.over_http = True
        with (
            server(self.bss.path, self.bss.port, "--workers", 2),
            server(self.idp.path, self.idp.port, "--workers", 2),
        ):
            yield self

    def log_in(self, user="person-1-5be1a7c2", **response):
        browser = self.bss.browser()
        asked = Asked.from_page(browser.get(f"{self.bss_url}/login"))
        sent = {"subject": name_id(user), "attributes": {AFFILIATION: ["student@uni.example"]}}
        return browser, browser.post(asked.acs, self.bss.idp.response(asked, **sent | response))

    def person_at_the_idp(self):
        return Person(self, None, self.idp.browser())

    def person(self, user="person-1-5be1a7c2", **response):
        browser, page = self.log_in(user, **response)
        assert page.status == 303, page.text
        return Person(self, browser, self.idp.browser())


@dataclass
class Person:
    sites: Sites
    bss_browser: object
    idp_browser: object

    def at_bss(self, operation, body=None):
        return api(self.bss_browser, self.sites.bss_url, operation, body)

    def at_idp(self, operation, body=None):
        return api(self.idp_browser, self.sites.idp_url, operation, body)

    def new_token(self):
        return Blinded.of(self.at_idp("offer").body)

    def ask_to_sign(self, token, **changes):
        return self.at_bss("sign", {"idp": token.idp, **token.request, **changes})

    def signed_token(self):
        token = self.new_token()
        return token.finalized(self.ask_to_sign(token)["blind_signature"])

    def redeem(self, token, /, username="night-owl", **changes):
        credentials = {"username": username, "password": PASSWORD}
        return self.at_idp(
            "redeem", {"token": token.message, **token.proof, **credentials, **changes}
        )

    def enroll(self, username="night-owl"):
        return self.redeem(self.signed_token(), username)["codes"]

    def deletion(self):
        return Blinded.of(self.at_bss("ticket", {"idp": self.sites.idp_id}).body)

    def deleted(self, deletion):
        return deletion.finalized(self.at_idp("delete", deletion.request)["blind_signature"])

    def prove(self, deletion):
        return self.at_bss("proof", {"idp": deletion.idp, **deletion.proof})

    def log_in_at_sp(self, username="night-owl", password=PASSWORD, **request):
        browser = self.sites.idp.browser()
        action, fields = browser.follow(self.sites.idp.send(browser, **request)).form
        return browser.post(action, fields | {"username": username, "password": password})
