"""The npm package openid-client, at a site from `init --role oidc` on two workers."""

import json
import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import cycle
from pathlib import Path
from urllib.parse import urlencode

import pytest

from tests.support.browser import Browser
from tests.support.peers import MFA, STATUS, UPSTREAM_ID, Asked
from tests.support.processes import free_port, node_script, plain_satosa, running, serve, workers_of
from tests.support.sites import AP

CLIENT_ID, SECRET = "https://wiki.service.example", "a+secret/of%20twenty=characters"


def is_paused(worker):
    threads = Path(f"/proc/{worker}/task").glob("*/status")
    return all("State:\tT" in each.read_text() for each in threads)


@contextmanager
def only(worker, workers, ap):
    """Pauses the others, so that this one takes the requests."""
    others = [each for each in workers if each != worker]
    # One that was paused in a background write would keep the database from the rest.
    with closing(sqlite3.connect(ap.path / "data/site.sqlite3", timeout=30)) as database:
        database.execute("BEGIN IMMEDIATE")
        for each in others:
            os.kill(each, signal.SIGSTOP)
        # Until the signal has reached every thread, one could still accept a client and keep it.
        deadline = time.monotonic() + 30
        while not all(map(is_paused, others)):
            assert time.monotonic() < deadline
            time.sleep(0.002)
    try:
        yield
    finally:
        for each in others:
            os.kill(each, signal.SIGCONT)


class Service:
    def __init__(self, ap, port, server):
        self.ap, self.url, self.server = ap, f"http://127.0.0.1:{port}", server

    def authorise(self, request=None, **response):
        """The address that the AP sends the browser back to."""
        browser = Browser()
        at_ap = browser.get(f"{self.url}/login?{urlencode(request or {})}").location
        self.asked = asked = Asked.from_page(browser.get(at_ap))
        return browser.post(asked.acs, self.ap.idp.response(asked, **response)).location

    def finish(self, callback):
        return json.loads(Browser().get(callback).body)

    def login(self, request=None, **response):
        return self.finish(self.authorise(request, **response))


@pytest.fixture(scope="module", params=["serve, beside the default roles", "plain SATOSA, alone"])
def service(request, tmp_path_factory):
    script, port = node_script("oidc-client.mjs"), free_port()
    folder, is_plain = tmp_path_factory.mktemp("oidc"), "plain" in request.param
    roles = ("oidc",) if is_plain else ("proxy", "authority", "incidents", "oidc")
    ap = AP.to_be_served(folder / "site", base_path="/ap", roles=roles)
    client = {"redirect_uris": [f"http://127.0.0.1:{port}/callback"], "secret": SECRET}
    ap.configure("oidc_clients.yaml", clients={CLIENT_ID: client})
    if is_plain:
        options = ("--workers", 2, "--preload")
        started = plain_satosa(ap.path, ap.port, *options, env={"SCRIPT_NAME": "/ap"})
    else:
        started = serve(ap.path, ap.port, "--workers", 2)
    settings = json.dumps(
        {"port": port, "issuer": ap.base, "clientId": CLIENT_ID, "secret": SECRET}
    )
    with started as server, running([*script, settings], ("127.0.0.1", port), folder / "node.log"):
        yield Service(ap, port, server)
    log = (ap.path / "server.log").read_text()
    assert [leak for leak in (UPSTREAM_ID, SECRET, "Traceback", "Warning") if leak in log] == []


def test_one_worker_redeems_the_codes_of_the_other(service):
    deadline, results = time.monotonic() + 30, []
    while len(workers := workers_of(service.server)) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    for _, (first, second) in zip(range(20), cycle([workers, workers[::-1]])):
        with only(first, workers, service.ap):
            callback = service.authorise()
        with only(second, workers, service.ap):
            results.append(service.finish(callback))
        with only(first, workers, service.ap):
            assert service.finish(callback) == {"error": "invalid_grant"}
    sub = results[0]["claims"]["sub"]
    expected = {"sub": sub, "eduperson_scoped_affiliation": ["student@uni.example"]}
    assert [each.get("userinfo") for each in results] == [expected] * 20
    assert service.ap.reverse(sub, CLIENT_ID).name_id.value == UPSTREAM_ID


def test_of_simultaneous_tries_one_gets_tokens(service):
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(service.finish, [service.authorise()] * 6))
    # The winner's access token may be revoked before it is used.
    assert [each.get("error") for each in results].count("invalid_grant") == 5


def test_demands_cross_and_the_library_accepts_the_answers(service):
    claims = service.login({"max_age": 60, "acr_values": MFA}, context=MFA)["claims"]
    assert (service.asked.request.get("ForceAuthn"), claims["acr"]) == ("true", MFA)
    assert service.login({"prompt": "none"}, status=STATUS + "NoPassive") == {
        "error": "login_required"
    }
    assert service.asked.request.get("IsPassive") == "true"
    assert service.login({"acr_values": MFA}) == {"error": "unmet_authentication_requirements"}
