"""A site made by `init`, with simulated peers around it."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import psycopg
import yaml
from click.testing import CliRunner
from cryptography import x509

from satosa_plugins.admin_tasks.folder import Folder
from satosa_plugins.cli import main
from satosa_plugins.crypto.key_pairs import load_rsa_key
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.escrow_keys import PrivateEscrowKeys
from satosa_plugins.pseudonyms.records import Records
from satosa_plugins.saml.peers import Peers
from satosa_plugins.server.application import Application
from satosa_plugins.site.site import Site
from tests.support.browser import Browser
from tests.support.peers import SP, Asked, IdP
from tests.support.processes import free_port
from tests.support.xml_security import Key, key

BASE = "https://ap.example"
# Its host goes into the certificates, which some tests serve TLS with.
_PLACEHOLDER = "https://127.0.0.1:1"


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def snapshot(folder):
    """Every folder's name and file's bytes, but for the databases, which change on being closed."""
    paths = (each for each in folder.rglob("*") if ".sqlite3" not in each.name)
    return {path: path.is_file() and path.read_bytes() for path in paths}


def snippet(ap, name, out, *options):
    result = run("snippet", ap.path, name, "--out", out, *options)
    assert result.exit_code == 0, result.output
    return out


@cache
def _template(roles):
    """Generating keys is the slow part, so one site is made and copied."""
    folder = tempfile.TemporaryDirectory()
    result = run(
        "init",
        folder.name,
        "--base-url",
        _PLACEHOLDER,
        "--scope",
        "ap.example",
        *(f"--role={role}" for role in roles),
        "--key-bits",
        2048,
    )
    assert result.exit_code == 0, result.output
    return folder


def merged(base, changes):
    if not isinstance(base, dict) or not isinstance(changes, dict):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


class Published:
    """Another site's metadata, to be trusted like a simulated peer's."""

    def __init__(self, site, *options):
        self._document = site.metadata(*options).decode()

    def metadata(self):
        return self._document


class AP:
    """The application is built at the first request, and anew after each change."""

    new_sites_on = None
    postgresql_url = None

    def __init__(self, path: Path, base=BASE, roles=(), copy_of=None):
        shutil.copytree(copy_of or _template(roles).name, path)
        self.path, self.base = path, base
        self.signing_certificate = (path / "keys/signing.crt").read_bytes()
        self.encryption_certificate = (path / "keys/encryption.crt").read_bytes()
        self.idp, self.sp = IdP(), SP()
        self.over_http = False
        self.sso = f"{base}/idp/sso/redirect"
        for file in path.rglob("*.yaml"):
            file.write_text(file.read_text().replace(_PLACEHOLDER, base))
        self.trust(self.idp, self.sp)
        if self.new_sites_on:
            self.postgresql_url = self.new_sites_on.new_copy_of(path / "data/site.sqlite3")
            (path / "data/site.sqlite3").unlink()
            self.configure("site.yaml", database=self.postgresql_url)

    def with_own_keys(self, name):
        """Copies of the template share their keys, which sites that trust each other must not."""
        key(name).write(self.path / "keys/signing")
        self.signing_certificate = key(name).certificate_pem
        for file in self.path.glob("keys/*.key"):
            if len(file.read_bytes()) == 45:
                file.write_text(Secret.generate().to_base64() + "\n")
        self.sql("DELETE FROM pins")
        return self

    def move_to(self, postgresql):
        self.postgresql_url = postgresql.new_database()
        result = run("database", "move", self.path, self.postgresql_url)
        assert result.exit_code == 0, result.output
        self.configure("site.yaml", database=self.postgresql_url)

    @classmethod
    def to_be_served(cls, path, scheme="http", base_path="", roles=(), host="127.0.0.1"):
        """A site for a test to start as a real server, on `port`."""
        port = free_port()
        site = cls(path, f"{scheme}://{host}:{port}{base_path}", roles)
        site.over_http, site.port = True, port
        return site

    def restart(self):
        self._application = None

    def trust(self, *peers):
        """Replaces all trusted metadata. The first IdP and SP become the default ones."""
        for old in (self.path / "metadata/peers").iterdir():
            old.unlink()
        for number, peer in enumerate(peers):
            (self.path / f"metadata/peers/{number}.xml").write_text(peer.metadata())
        self.idp = next((peer for peer in peers if isinstance(peer, IdP)), self.idp)
        self.sp = next((peer for peer in peers if isinstance(peer, SP)), self.sp)
        self.restart()

    def configure(self, file, /, **changes):
        path = self.path / file
        current = yaml.load(path.read_text(), yaml.CSafeLoader) if path.exists() else {}
        path.write_text(
            yaml.dump(merged(current, changes), Dumper=yaml.CSafeDumper, sort_keys=False)
        )
        self.restart()

    @property
    def application(self):
        self._application = self._application or Application(Folder.open(self.path))
        return self._application

    def browser(self):
        if self.over_http:
            return Browser()
        return Browser(lambda environ, start: self.application(environ, start))

    def send(self, browser=None, sp=None, signer=None, relay_state="to/page?x=1", **request):
        """Send an SP's request by the Redirect binding, and return the AP's page."""
        sp = sp or self.sp
        query = sp.query(sp.request(self.sso, **request), relay_state, signer)
        return (browser or self.browser()).get(f"{self.sso}?{query}")

    def start(self, browser=None, **request):
        browser = browser or self.browser()
        page = self.send(browser, **request)
        assert page.status in (200, 302, 303), page.text
        return browser, Asked.from_page(page)

    def answer(self, request=None, sp=None, idp=None, **response):
        """Go through a login as far as the AP's page after the IdP's response."""
        browser, asked = self.start(sp=sp, **(request or {}))
        return browser.post(asked.acs, (idp or self.idp).response(asked, **response))

    def receive(self, page, sp=None):
        return (sp or self.sp).receive(page, self.signing_certificate)

    def login(self, request=None, sp=None, idp=None, **response):
        return self.receive(self.answer(request, sp, idp, **response), sp)

    def reverse(self, hashed_id, sp=None):
        return self._reversals([hashed_id], sp)[0]

    def reversed_values(self, hashed_ids):
        return [each and each.name_id.value for each in self._reversals(hashed_ids, None)]

    def _reversals(self, hashed_ids, sp):
        site = Site(self.path / "site.yaml")
        converter = Converter(self.path / "pseudonyms.yaml", site, site.database)
        records = Records(converter, PrivateEscrowKeys(self.path / "keys"), Peers())
        with site.database.reading() as connection:
            audience = records.audience_of(sp or self.sp.entity_id)
            return [records.open(connection, each, audience) for each in hashed_ids]

    def key(self, name):
        private, certificate = (
            (self.path / f"keys/{name}.{x}").read_bytes() for x in ("key", "crt")
        )
        return Key(load_rsa_key(private), x509.load_pem_x509_certificate(certificate))

    def sql(self, statement, *parameters):
        if self.postgresql_url:
            with psycopg.connect(self.postgresql_url) as connection:
                cursor = connection.execute(statement.replace("?", "%s"), parameters or None)
                return cursor.fetchall() if cursor.description else []
        with closing(sqlite3.connect(self.path / "data/site.sqlite3")) as connection, connection:
            return connection.execute(statement, parameters).fetchall()

    def stored_bytes(self):
        return b"".join(file.read_bytes() for file in (self.path / "data").iterdir())

    def metadata(self, *options):
        result = run("metadata", self.path, *options)
        assert result.exit_code == 0, result.output
        return result.stdout_bytes
