"""The scene `enrollment`, played with the Python client."""

import json
import secrets
from typing import Any

from satosa_plugins import enrollment
from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.demo.anonymous_sites import AnonymousSites
from satosa_plugins.demo.federation import Federation
from satosa_plugins.demo.walker import Walker, WalkFailed
from satosa_plugins.enrollment.client import EnrollmentClient
from satosa_plugins.enrollment.messages import Credentials


def walk_enrollment(federation: Federation, walker: Walker) -> None:
    enrollment.require_installed()
    sites = federation.enrollment
    if sites is None:
        raise WalkFailed("the BSS and the anonymous IdP are not running")
    credentials = {"username": "night-owl", "password": secrets.token_urlsafe(24)}

    def paste(text: str) -> dict[str, Any]:
        message = json.loads(from_base64url(text))
        return walker.at_the_bss("student1", sites.bss_url, message["type"], message)

    def client(name: str) -> EnrollmentClient:
        return EnrollmentClient(sites.folder / name)

    walker.step("student1 blinds a token of the anonymous IdP's, and has the BSS sign it.")
    client("first").accept(_as_text(paste(client("first").begin(sites.idp_url)[1])))
    _show(sites, walker)

    walker.step("They trade the token for an account, and log in at a service with it.")
    client("first").redeem(Credentials.read(credentials))
    visit = walker.log_in_anonymously(credentials, federation.sps[1])
    _show(sites, walker)
    walker.say(f"   {'The service holds':<22}{visit.user_id}")
    walker.expect(not sites.shared_values(), "the two databases share no value")

    walker.step("student1 asks for a second token.")
    second = client("second").begin(sites.idp_url)[1]
    refusal = paste(second).get("error")
    walker.expect(refusal is not None, f"the BSS refuses: {refusal}")

    walker.step("They delete the account, and the IdP blindly signs that it is gone.")
    ticket = walker.at_the_bss("student1", sites.bss_url, "ticket", {"idp": sites.idp_entity_id})
    client("deletion").begin_deletion(_as_text(ticket))
    paste(client("deletion").delete(Credentials.read(credentials)))
    _show(sites, walker)
    walker.expect(not sites.shared_values(), "the two databases still share no value")
    walker.expect("blind_signature" in paste(second), "and student1 can enroll again")


def _as_text(message: dict[str, Any]) -> str:
    return to_base64url(json.dumps(message).encode())


def _show(sites: AnonymousSites, walker: Walker) -> None:
    for site, rows in sites.databases().items():
        lines = [
            f"{table}: " + ", ".join(f"{k}={v[:12]}" for k, v in [*row.items()][:3])
            for table, row in rows
        ]
        walker.show(site, lines)
