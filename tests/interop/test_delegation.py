"""oidc-provider as the source, SimpleSAMLphp as the IdP, the Shibboleth SP, and Chromium."""

import json
from contextlib import contextmanager
from urllib.parse import parse_qsl, unquote

import pytest

from tests.interop import authority_federation, proxy_federation, shibboleth
from tests.support.browser import Browser
from tests.support.processes import free_port, node_script, running
from tests.support.source import CLIENT_ID, FELLOW, MEMBER, SECRET, source_settings

HOST = "127.0.0.4"
ROLES = ("proxy", "authority", "delegation")


@contextmanager
def federation(folder, mode, issuer):
    def prepare(ap, idp, sp):
        sources = {"society": source_settings(ap, "society", issuer, max_age=0)}
        ap.configure("delegation.yaml", sources=sources)
        wanted = {"delegated": {"isMemberOf": "optional"}}
        ap.configure("pseudonyms.yaml", services={sp.entity_id: wanted})

    if mode == "proxy":
        with proxy_federation.federation(folder, True, prepare=prepare, roles=ROLES) as real:
            yield real
    else:
        with authority_federation.federation(folder, "signed, http", roles=ROLES) as real:
            prepare(real.ap, real.idp, real.sp)
            with real.start_ap():
                yield real


@pytest.mark.parametrize("mode", ["proxy", "back channel"])
def test_a_linked_source_vouches_until_either_end_revokes(tmp_path, chromium, mode):
    port, script = free_port(HOST), node_script("source.mjs")
    issuer = f"http://{HOST}:{port}"

    def control(**order):
        body = json.dumps(order).encode()
        return json.loads(Browser().request("POST", f"{issuer}/control", body).body)

    def at_the_sp(*clicks):
        page.context.clear_cookies(domain=shibboleth.HOST)
        page.goto(f"{real.sp.url}/secure")
        for each in clicks:
            page.click(each)
        page.wait_for_selector("text=REMOTE_USER=")
        return dict(line.partition("=")[::2] for line in page.inner_text("body").splitlines())

    def link():
        page.click("button:text-is('Link')")
        page.click("text=Allow")
        page.wait_for_selector("text=Linked.")

    with federation(tmp_path, mode, issuer) as real:
        account = f"{real.ap.base}/me/attributes"
        command = [*script, HOST, port, CLIENT_ID, SECRET, f"{account}/callback/society"]
        with running(command, (HOST, port), tmp_path / "source.log"):
            page = chromium.new_page(ignore_https_errors=True)
            page.goto(account)
            real.idp.fill_in(page)
            link()
            if mode == "proxy":
                first = at_the_sp("[type=checkbox]", "text=Continue")
            else:
                assert "isMemberOf" not in at_the_sp()
                page.goto(account)
                page.check("[type=checkbox]")
                page.click("text=Save")
                first = at_the_sp()
            assert first["isMemberOf"] == MEMBER
            assert dict(parse_qsl(first["provenance"]))["source"] == issuer

            control(grade="fellow")
            assert at_the_sp()["isMemberOf"] == FELLOW
            assert control(revoke=True)["events"].count("refresh_token.consumed") >= 2
            assert not {"isMemberOf", "provenance"} & set(at_the_sp())

            page.goto(account)
            link()
            assert at_the_sp()["isMemberOf"] == FELLOW
            page.goto(account)
            page.click("text=Unlink")
            assert "isMemberOf" not in at_the_sp()
            seen = control()
            page.close()
    assert seen["events"][-1] == "grant.revoked"
    received = unquote(json.dumps(seen["requests"]))
    assert "code_verifier" in received
    hashed_ids = [row[0] for row in real.ap.sql("SELECT hashed_id FROM reversals")]
    assert first["REMOTE_USER"][:52] in hashed_ids
    assert [each for each in (*hashed_ids, shibboleth.HOST) if each in received] == []
