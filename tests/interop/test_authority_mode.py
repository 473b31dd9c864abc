"""The shipped set-ups of SimpleSAMLphp and the Shibboleth SP, with the AP on the back channel."""

import base64
import re
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from satosa_plugins.crypto.secret import Secret
from tests.interop import shibboleth, simplesamlphp
from tests.interop.shibboleth import ShibbolethSP
from tests.interop.simplesamlphp import USERS, Code, SimpleSAMLphp, php
from tests.interop.views import tokens, view
from tests.support.browser import Browser
from tests.support.peers import PERSISTENT, TRANSIENT
from tests.support.processes import free_port, program, running, serve
from tests.support.queries import HASHED_ID, add_sealing_key
from tests.support.sites import AP, snippet


@contextmanager
def nginx_front(ap, port):
    folder, secret = ap.path / "nginx", Secret.generate().to_base64()
    (ap.path / "keys/front.key").write_text(secret)
    front = {"addresses": ["127.0.0.1"], "secret": "keys/front.key"}
    ap.configure("plugins/attribute_authority.yaml", config={"tls_front": front})
    server = (snippet(ap, "nginx", folder) / "back-channel.conf").read_text()
    server = server.replace("listen ", "listen 127.0.0.1:").replace(":8080", f":{ap.port}")
    (folder / "satosa-ap-front-secret.conf").write_text(
        f'proxy_set_header X-Front-Secret "{secret}";'
    )
    temporary = "".join(
        f"{kind}_temp_path {folder};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ {temporary}\n{server.replace('/etc/nginx', str(folder))} }}"
    )
    command = [program("nginx", "nginx-light"), "-e", "stderr", "-c", folder / "nginx.conf"]
    with running(command, ("127.0.0.1", port), folder / "log"), serve(ap.path, ap.port):
        yield


@contextmanager
def federation(folder, way, authproc=None):
    """The AP is not started: `start_ap` does that."""
    ap, port = AP.to_be_served(folder / "site"), free_port()
    ap.trust()
    location = f"{ap.base if way == 'signed, http' else f'https://127.0.0.1:{port}'}/aa/query"
    ap.configure("plugins/attribute_authority.yaml", config={"location": location})
    sp = ShibbolethSP(scheme="https")
    filter_file = (
        snippet(ap, "simplesamlphp", folder / "filter", "--sp", sp.entity_id) / "seal-for-ap.php"
    )
    filter_file.write_text(filter_file.read_text().replace("/etc/simplesamlphp", str(folder)))
    filters = {49: Code(f"require {php(filter_file)}"), **(authproc or {})}
    idp = SimpleSAMLphp(folder / "idp", authproc=filters, signed_requests=False)

    def start_ap():
        if way == "signed, https":
            keys = ap.path / "keys/encryption"
            return serve(ap.path, port, f"--tls-cert={keys}.crt", f"--tls-key={keys}.key")
        if way == "client certificate":
            return serve(ap.path, port, "--back-channel")
        return serve(ap.path, ap.port) if way == "signed, http" else nginx_front(ap, port)

    def log_in(user=USERS[0], query=""):
        browser = Browser()
        start = browser.get(f"{sp.url}/Shibboleth.sso/Login?target={sp.url}/secure{query}")
        return browser, idp.log_in(browser, start, user)

    with ExitStack() as stack:
        stack.enter_context(idp.started())
        (ap.path / "metadata/peers/idp.xml").write_bytes(idp.metadata())
        key = add_sealing_key(ap, idp.entity_id)
        (folder / "ap-sealing.key").write_bytes(base64.b64encode(key) + b"\n")
        options = ["--sp", sp.entity_id, "--idp", idp.entity_id]
        options += [] if way.startswith("signed") else ["--tls-client-auth"]
        files = snippet(ap, "shibboleth-sp", folder / "sp", *options)
        stack.enter_context(
            sp.started(None, adjust=lambda _: sp.use_snippet(files, ap.metadata(), idp.metadata()))
        )
        (ap.path / "metadata/peers/sp.xml").write_bytes(sp.metadata())
        idp.trust(sp.metadata())
        idp.trust(ap.metadata())
        yield SimpleNamespace(ap=ap, idp=idp, sp=sp, start_ap=start_ap, log_in=log_in)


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
