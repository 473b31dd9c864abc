"""One site's resources, each loaded when it is first needed."""

import dataclasses
import hashlib
import math
import re
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from satosa_plugins.crypto.key_pairs import KeyPair, load_certificate, load_rsa_key
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.crypto.signing import SigningKey
from satosa_plugins.crypto.sizes import MIN_RSA_BITS
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.saml.names import OWN_URN
from satosa_plugins.saml.peers import Peer, Role, Scope
from satosa_plugins.saml.schema import require_working_schema
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.site.background import Chores
from satosa_plugins.site.branding import load_appearance
from satosa_plugins.site.files import read_key, read_token
from satosa_plugins.site.live_peers import LivePeers
from satosa_plugins.site.local_metadata import Admit, file_stamps
from satosa_plugins.site.models import nearest
from satosa_plugins.site.secret_files import load_secret as load_secret
from satosa_plugins.site.settings import KeyFiles, SiteSettings
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.expiry import Expiry
from satosa_plugins.storage.journal import Journal
from satosa_plugins.web.appearance import CURRENT, Appearance

_owner_of_the_thread: ContextVar["Site | None"] = ContextVar("site", default=None)


class Site:
    _in_use: ClassVar[weakref.WeakValueDictionary[object, "Site"]] = weakref.WeakValueDictionary()

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings = SiteSettings.load(path)
        self.chores = Chores()
        # The URLs of pages that other plugins link to, by what they are for.
        self.pages: dict[str, str] = {}
        # Its pseudonyms.yaml, which a layer above this one loads. See `Plugin.policy`.
        self.policy: Any = None
        # Told of each login's service and IdP, or None for one that this site is not to know.
        # The status role puts its counter here.
        self.count_login: Callable[[str | None, str | None], None] = lambda service, idp: None
        # With the version of the peers that they are from, and the time when one of those expires.
        self._home_scopes: tuple[object, float, list[Scope]] = None, 0, []

    @classmethod
    def shared(cls, path: Path) -> "Site":
        """SATOSA builds each plugin on its own; this lets them hold one copy of the metadata."""
        for stamps, site in list(cls._in_use.items()):
            if site.path == path and site._stamps() == stamps:
                return site
        site = cls(path)
        return cls._in_use.setdefault(site._stamps(), site)

    def _stamps(self) -> object:
        return tuple(file_stamps([self.path, *self.settings.metadata.local]).items())

    @cached_property
    def signing_keys(self) -> Sequence[KeyPair]:
        """The first one signs. All are published."""
        return [load_key_pair(files) for files in self.settings.keys.signing]

    @cached_property
    def encryption_keys(self) -> Sequence[KeyPair]:
        return [load_key_pair(files) for files in self.settings.keys.encryption]

    @cached_property
    def state_secret(self) -> Secret:
        return load_secret(self.settings.keys.state)

    @cached_property
    def appearance(self) -> Appearance:
        return load_appearance(self.settings)

    @cached_property
    def database(self) -> Database:
        database = Database(self.settings.database)
        database.migrate()
        self._expiry = Expiry(database)
        self.chores.add(self._expiry.purge)
        return database

    @cached_property
    def journal(self) -> Journal:
        journal = self.journal_of(self.database)
        self.chores.add(journal.keep_up)
        return journal

    def journal_of(self, database: Database) -> Journal:
        """Reads and writes nothing yet."""
        settings = self.settings.journal
        # A service that is confined to data/ and the cache must not go without a journal.
        usual = [self.path.parent / "journal", self.settings.metadata.cache]
        paths = [settings.file] if settings.file else [each / "journal.sqlite3" for each in usual]
        return Journal(database, paths, settings.keep_days)

    @cached_property
    def peers(self) -> LivePeers:
        peers = self.read_peers()
        peers.start()
        return peers

    def start_background(self) -> None:
        """Starts this process's threads, once. Never call it before a fork."""
        if _owner_of_the_thread.get() is not self:
            self.peers.keep_fresh()
            self.chores.keep_going()

    def take_this_thread(self) -> None:
        """Does once what each request would: `start_background`, and showing our appearance."""
        self.peers.keep_fresh()
        self.chores.keep_going()
        _owner_of_the_thread.set(self)
        CURRENT.set(self.appearance)

    def read_peers(self) -> LivePeers:
        """All that is on disk, with the faults in `Peers.faults`. Fetches and writes nothing."""
        return LivePeers(self.settings.metadata, self.admitting())

    def admitting(self) -> Admit:
        """Gives a function that applies the operator's settings to a peer, or leaves it out."""
        own, exceptions = self._own_certificates(), self.settings.peers

        def admit(peer: Peer) -> Peer | None:
            # A federation's aggregate lists this site too, which must not log in at itself.
            if any(each.der in own for each in peer.certificates):
                return None
            # The site keeps hashedIDs of its own under such names.
            if peer.entity_id.startswith(OWN_URN):
                return None
            if objection := self.settings.admission.objection_to(peer):
                peer = dataclasses.replace(peer, turned_away=objection)
            granted = exceptions.get(peer.entity_id)
            return granted.applied_to(peer) if granted else peer

        return admit

    def signing_certificates(self) -> list[bytes]:
        return [pair.certificate_der for pair in self.signing_keys]

    def signing_fingerprints(self) -> list[str]:
        return [
            hashlib.sha256(each).digest().hex(":").upper() for each in self.signing_certificates()
        ]

    def published_encryption_certificates(self) -> list[bytes]:
        pairs = zip(self.settings.keys.encryption, self.encryption_keys, strict=True)
        return [pair.certificate_der for files, pair in pairs if files.publish]

    def verifier(self, entity_id: str) -> Verifier:
        require_working_schema()
        return Verifier(entity_id, self.encryption_keys, self.settings.clock_skew)

    def published_scopes(self) -> list[Scope]:
        """A Shibboleth SP drops a scoped value unless the asserting entity lists its scope."""
        own = Scope(self.settings.scope)
        if self.settings.affiliation_scope == "own":
            return [own]
        version, until, scopes = self._home_scopes
        if version != (current := self.peers.version) or until <= time.time():
            found, until = [own], math.inf
            for idp in self.peers.current("IdP"):
                found += [scope for scope in idp.scopes if not scope.is_regexp]
                until = min(until, idp.valid_until or math.inf)
            scopes = list(dict.fromkeys(found))
            self._home_scopes = current, until, scopes
        return list(scopes)

    def unknown_peers(
        self, file: Path, key: str, role: Role, named: Iterable[str]
    ) -> Iterator[Fault]:
        """For `check`: a setting for a misspelt entityID would silently not apply."""
        for entity_id in named if self.peers.is_complete else ():
            if not self.peers.find(role, entity_id):
                remedy = nearest(entity_id, (peer.entity_id for peer in self.peers.current(role)))
                yield Fault(
                    str(file), key, f"{entity_id} is not in trusted metadata", remedy, "warning"
                )

    def _own_certificates(self) -> set[bytes]:
        try:
            return set(self.signing_certificates())
        except ConfigError:
            # Reported wherever the keys are used; it must not hide faults in the metadata.
            return set()


def load_key_pair(files: KeyFiles) -> KeyPair:
    expected = f"an unencrypted PEM RSA key of at least {MIN_RSA_BITS} bits"
    key = read_key(files.key, load_rsa_key, expected)
    return read_key(
        files.certificate,
        lambda pem: KeyPair(key, load_certificate(pem)),
        f"a PEM certificate for {files.key.name}",
    )


def load_signing_keys(paths: Iterable[Path], purpose: str) -> list[SigningKey]:
    return [SigningKey(load_secret(path), purpose) for path in paths]


def load_metrics_token(path: Path) -> str:
    return read_token(path, re.compile("[!-~]{20,}"), "a token of at least 20 ASCII characters")


def exposed_secret(path: Path) -> list[Fault]:
    """For `check`. The group may be the service's own, so only access for all is an error."""
    mode = path.stat().st_mode if path.exists() else 0
    if not mode & 0o077:
        return []
    problem = "other users of this machine can read or change this secret"
    return [
        Fault(str(path), "", problem, "Run chmod 600 on it.", "error" if mode & 7 else "warning")
    ]
