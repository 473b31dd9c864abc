"""A site that a release made and used runs on this code, with its files untouched.

Each release's code comes from the history, and runs in processes of its own.
"""

import base64
import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.site.site import Site
from tests.support.account import Account
from tests.support.communities import command
from tests.support.enrollment import Sites
from tests.support.incidents import Parties
from tests.support.oidc import Client
from tests.support.peers import (
    EPPN,
    PAIRWISE,
    SP,
    SUBJECT_ID,
    TRANSIENT,
    UPSTREAM_ID,
    Asked,
    IdP,
    naming,
)
from tests.support.processes import REPOSITORY, free_port, program, running
from tests.support.queries import HASHED_ID, BackChannel
from tests.support.sites import AP, run
from tests.support.zygote import Forked

RELEASES = ["def0e5e"]


class Release:
    def __init__(self, commit, folder):
        archive = [program("git", "git"), "-C", REPOSITORY, "archive", commit]
        packed = subprocess.run(archive, capture_output=True)
        if packed.returncode:
            pytest.skip(f"needs the commit {commit} in the repository's history")
        subprocess.run(["tar", "-xC", folder], input=packed.stdout, check=True)
        self._folder = folder
        (folder / "where.py").write_text("import satosa_plugins; print(satosa_plugins.__file__)")
        assert self._module("where").startswith(str(folder))

    def run(self, *arguments):
        return self._module("satosa_plugins", *arguments)

    @contextmanager
    def serving(self, site):
        """Outside this block, the site's requests go to today's code."""
        serve = [sys.executable, "-m", "satosa_plugins", "serve", site.path, "--workers", 1]
        serve += ["--bind", f"127.0.0.1:{site.port}"]
        log = site.path.with_suffix(".log")
        with running(serve, ("127.0.0.1", site.port), log, forked_from=self._folder):
            site.over_http = True
            yield
        site.over_http = False

    def _module(self, *arguments):
        with tempfile.TemporaryDirectory() as folder:
            out, errors = Path(folder, "out"), Path(folder, "errors")
            process = Forked(
                self._folder, [*map(str, arguments)], out, {**os.environ}, folder, errors
            )
            assert process.wait() == 0, out.read_text() + errors.read_text()
            return out.read_text()


class ReleasedSite(AP):
    def __init__(self, release, path, roles=(), host="127.0.0.1"):
        self.release, self.path, self.port = release, path, free_port()
        self.base, self.over_http = f"http://{host}:{self.port}", False
        options = ["--base-url", self.base, "--scope", "ap.example", "--key-bits", 2048]
        release.run("init", path, *options, *(f"--role={role}" for role in roles))
        self.signing_certificate = (path / "keys/signing.crt").read_bytes()
        self.sso = f"{self.base}/idp/sso/redirect"
        self.idp, self.sp = IdP(), SP()
        self.trust(self.idp, self.sp)
        if self.new_sites_on:
            self.postgresql_url = self.new_sites_on.new_database()
            release.run("database", "move", path, self.postgresql_url)
            self.configure("site.yaml", database=self.postgresql_url)


class ReleasedBackChannel(BackChannel):
    def __init__(self, ap):
        self.ap, self.url = ap, f"{ap.base}/aa/query"
        added = ap.release.run("sealing-key", "add", ap.path, "--idp", ap.idp.entity_id)
        self.key = base64.b64decode(added)


class ReleasedEnrollment(Sites):
    def __init__(self, release, folder):
        self.bss = ReleasedSite(release, folder / "bss", ["bss"])
        self.idp = ReleasedSite(release, folder / "anonymous", ["anonymous-idp"], "localhost")
        self.bss_url, self.idp_url = f"{self.bss.base}/bss", f"{self.idp.base}/account"
        self.bss_id, self.idp_id = f"{self.bss.base}/sp", f"{self.idp.base}/idp"
        for site, peer, name in (
            (self.bss, self.idp, self.idp_id),
            (self.idp, self.bss, self.bss_id),
        ):
            release.run("blind-key", "add", site.path, "--peer", name, "--key-bits", 2048)
            (peer.path / "metadata/peers/partner.xml").write_text(
                release.run("metadata", site.path)
            )


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return Release(request.param, tmp_path_factory.mktemp("release"))


@contextmanager
def upgraded(site):
    """Starts the site on today's code, which must leave its settings and keys as they are."""

    def files():
        return {p: p.read_bytes() for p in (*site.path.rglob("*.yaml"), *site.path.glob("keys/*"))}

    before = files()
    result = run("check", site.path)
    assert result.exit_code == 0, result.output
    # Building the application migrates the database.
    assert site.application
    yield
    assert files() == before


def ids_by_each_kind(ap):
    sent = [{PAIRWISE: ["Abc1@uni.example"]}, {SUBJECT_ID: ["User2@uni.example"]}]
    return [
        ap.login().hashed_id,
        *(ap.login(subject=None, attributes=each).hashed_id for each in sent),
    ]


@pytest.mark.usefixtures("each_database")
def test_hashed_ids_records_sealing_keys_and_cases_of_the_default_roles(release, tmp_path):
    ap = ReleasedSite(release, tmp_path / "site")
    channel, parties = ReleasedBackChannel(ap), Parties(ap)
    with release.serving(ap):
        hashed_ids = ids_by_each_kind(ap)
        transient = ap.login({"name_format": TRANSIENT}).hashed_id
        sealed = channel.sealed()
        case = parties.report(hashed_ids[0])["reference"]
        assert parties.approve(case, 0)["state"] == "reported"

    with upgraded(ap):
        # Before any login, which could write a record anew.
        reversed_ids = [ap.reverse(each).name_id.value for each in (*hashed_ids, transient)]
        assert reversed_ids == [UPSTREAM_ID, "Abc1@uni.example", "User2@uni.example", UPSTREAM_ID]
        assert ids_by_each_kind(ap) == hashed_ids
        assert channel.ask(sealed).attributes[HASHED_ID] == hashed_ids[:1]
        assert parties.approve(case, 1)["state"] == "approved"
        assert run("audit", "verify", ap.path).exit_code == 0


def test_the_reversible_store_with_an_idps_own_upstream_ids(release, tmp_path):
    ap = ReleasedSite(release, tmp_path / "site", ["proxy"])
    idps = {ap.idp.entity_id: {"upstream_ids": ["eduPersonPrincipalName"]}}
    ap.configure("pseudonyms.yaml", store="reversible", idps=idps)
    sent = {EPPN: ["User1@uni.example"]}
    with release.serving(ap):
        hashed_id = ap.login(attributes=sent).hashed_id
    with upgraded(ap):
        assert ap.login(attributes=sent).hashed_id == hashed_id
        site = Site(ap.path / "site.yaml")
        store = Converter(ap.path / "pseudonyms.yaml", site, site.database).store
        record = store.reverse(hashed_id, f"sp:{ap.sp.entity_id}", [ap.idp.entity_id])
        assert record.name_id.value == "user1@uni.example"


@pytest.mark.usefixtures("each_database")
def test_the_roles_that_stand_beside_a_proxy(release, tmp_path):
    ap = ReleasedSite(release, tmp_path / "site", ["community", "delegation", "hidden-idp"])
    request = {"body": naming(ap.idp.entity_id)}
    release.run("community", "create", ap.path, "chess")
    release.run("community", "invite", ap.path, "chess", "--label", "someone")
    with release.serving(ap):
        hashed_id = ap.login(request).hashed_id
    with upgraded(ap):
        assert ap.reverse(hashed_id).name_id.value == UPSTREAM_ID
        assert ap.login(request).hashed_id == hashed_id
        assert Account(ap).open("/data").status == 200
        roster = json.loads(command(ap, "members", "chess", "--json"))
        assert [each["label"] for each in roster["members"]] == ["(creator)", "someone"]


def test_the_ordinary_login_at_a_hidden_login_gateway(release, tmp_path):
    ap = ReleasedSite(release, tmp_path / "site", ["hidden-rp"])

    def log_in():
        browser = ap.browser()
        (link,) = re.findall(r'href="([^"]*/ordinary[^"]*)"', ap.send(browser).text)
        asked = Asked.from_page(browser.get(link))
        return ap.receive(browser.post(asked.acs, ap.idp.response(asked))).hashed_id

    with release.serving(ap):
        hashed_id = log_in()
    with upgraded(ap):
        assert log_in() == hashed_id


@pytest.mark.usefixtures("each_database")
def test_an_anonymous_account_and_its_entry_at_the_bss(release, tmp_path):
    sites = ReleasedEnrollment(release, tmp_path)
    with release.serving(sites.bss), release.serving(sites.idp):
        person = sites.person()
        person.enroll()
        hashed_id = sites.idp.receive(person.log_in_at_sp()).hashed_id
    with upgraded(sites.bss), upgraded(sites.idp):
        person = sites.person()
        assert sites.idp.receive(person.log_in_at_sp()).hashed_id == hashed_id
        assert person.ask_to_sign(person.new_token()).refusal == (
            409,
            "you have been issued a token for this IdP already",
        )


def test_roles_are_added_to_a_site_whose_yaml_was_edited_by_hand(release, tmp_path, monkeypatch):
    ap = ReleasedSite(release, tmp_path / "site", ["proxy"])
    with release.serving(ap):
        hashed_id = ap.login().hashed_id
    conf = ap.path / "proxy_conf.yaml"
    text = re.sub("(STATE_ENCRYPTION_KEY:).*", r"\1 !ENV STATE_KEY  # 鍵", conf.read_text())
    conf.write_text(re.sub(r"(END_MODULES:) \[(.*)\]", r"\1\n    # ours\n    - \2", text))
    monkeypatch.setenv("STATE_KEY", "a-long-random-string")
    before = {file: file.read_text() for file in ap.path.glob("*.yaml")}
    for file, text in before.items():
        file.write_text(text, "utf-16", newline="\r\n")

    assert "other hashedIDs" in run("role", "add", ap.path, "hidden-rp").output
    for role in ("authority", "incidents", "oidc", "delegation", "community", "hidden-idp", "bss"):
        result = run("role", "add", ap.path, role)
        assert result.exit_code == 0, result.output
    for file, text in before.items():
        changed = ("MICRO_SERVICES", "delegation:", "communities:")
        lines = iter(file.read_bytes().decode("utf-16").split("\r\n"))
        assert all(each in lines for each in text.splitlines() if not each.startswith(changed))
    assert "[locale]" in (ap.path / "internal_attributes.yaml").read_text("utf-16")
    with upgraded(ap):
        assert ap.login({"body": naming(ap.idp.entity_id)}).hashed_id == hashed_id
    assert Client(ap, ap.sp.entity_id).login()["sub"] == hashed_id


def test_the_releases_paths_to_the_admin_tasks_still_import():
    from satosa_plugins.operations.folder import Folder

    from satosa_plugins.admin_tasks import folder

    assert Folder is folder.Folder
