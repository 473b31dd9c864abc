"""Signed aggregates and MDQ services."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from urllib.parse import quote

from satosa_plugins.crypto.key_pairs import certificate_der
from satosa_plugins.errors import (
    BadMessage,
    ConfigError,
    Fault,
    NotFound,
    Refusal,
    Unavailable,
    logger,
)
from satosa_plugins.saml.metadata_reader import MAX_ENTITY_ID_LENGTH
from satosa_plugins.saml.peers import Certificate, Peer, Role
from satosa_plugins.saml.signed_metadata import read_signed_metadata
from satosa_plugins.site.files import read_key
from satosa_plugins.site.local_metadata import MAX_METADATA_BYTES
from satosa_plugins.site.metadata_cache import MetadataCache
from satosa_plugins.site.settings import RemoteSource
from satosa_plugins.web.client import MAX_ANSWER_BYTES, download
from satosa_plugins.web.deadlines import Errands

AGGREGATE_TIMEOUT = 600
QUERY_TIMEOUT = 3
RETRY = 300

# Anyone can name an unknown entity, so a worker's questions about those are rationed.
_QUERIES_PER_MINUTE = 300


class _Source:
    def __init__(self, settings: RemoteSource, folder: Path) -> None:
        self.settings, self.url = settings, settings.url
        signers = tuple(
            read_key(path, _certificate, "a PEM certificate with a strong key")
            for path in settings.certificates
        )
        self._publisher = Peer(self.url, "IdP", signers)
        self.cache = MetadataCache(folder, self.url, signers)

    def ceiling(self) -> float:
        """The latest validUntil that is taken. The hour allows for the publisher's clock."""
        return time.time() + self.settings.max_validity_days * 86400 + 3600

    def fetch(self, name: str, url: str, timeout: float, max_bytes: int) -> None:
        """Stores the document if it has changed and is sound. Otherwise the old copy stands."""
        copy = self.cache.copy_of(name)
        headers = {"Accept": "application/samlmetadata+xml, */*;q=0.1"}
        if copy and time.time() < copy.valid_until <= self.ceiling():
            known = {"If-None-Match": copy.etag, "If-Modified-Since": copy.modified}
            headers |= {header: value for header, value in known.items() if value}
        status, answered, body = download(url, headers, timeout, max_bytes, self.settings.ca_file)
        if status == 200:
            found = read_signed_metadata(body, self._publisher, self.url)
            if found.valid_until > (ceiling := self.ceiling()):
                days = self.settings.max_validity_days
                raise BadMessage(f"it is valid for longer than max_validity_days, which is {days}")
            etag, modified = answered.get("ETag"), answered.get("Last-Modified")
            self.cache.store(name, found, etag, modified, ceiling)
        elif status != 304 or len(headers) == 1:
            raise (NotFound if status in (404, 410) else Unavailable)(
                f"the answer was HTTP {status}"
            )
        if copy := self.cache.copy_of(name):
            half_its_life = max(10, (copy.valid_until - time.time()) / 2)
            self.cache.ask_again_in(name, min(self.settings.refresh, half_its_life))

    def _postpone(self, name: str) -> None:
        self.cache.ask_again_in(name, min(self.settings.refresh, RETRY))


class Aggregate(_Source):
    def __init__(
        self, settings: RemoteSource, folder: Path, site_ca_file: Path | None = None
    ) -> None:
        super().__init__(settings, folder)
        self._last_try, self._site_ca_file = 0.0, site_ca_file

    def start(self) -> None:
        """Waits for the network only if there is no valid copy."""
        self.cache.prepare()
        with self.cache.updating(wait=True):
            copy = self.cache.copy_of("")
            if copy and copy.valid_until > time.time():
                return
            problem = self._fetch_in_a_child()
        if problem and not copy:
            remedy = "Check its URL and the federation's certificate."
            raise ConfigError(Fault(self.url, "", f"it cannot be used: {problem}", remedy))

    def refresh_if_due(self) -> None:
        with self.cache.updating() as is_our_turn:
            copy = self.cache.copy_of("")
            if is_our_turn and time.time() >= (copy.due if copy else self._last_try + RETRY):
                self._fetch_in_a_child()

    def fetch_here(self) -> None:
        self.fetch("", self.url, AGGREGATE_TIMEOUT, MAX_METADATA_BYTES)

    def _fetch_in_a_child(self) -> str | None:
        """Verifying takes several times the document's size, which a worker would never free."""
        before, self._last_try = self.cache.copy_of(""), time.time()
        self._postpone("")
        # -P keeps the working directory, which may be the site's, off the import path.
        command = [
            sys.executable,
            "-P",
            "-m",
            f"{__package__}.fetch_aggregate",
            str(self.cache.path.parent),
        ]
        command += [str(self._site_ca_file)] if self._site_ca_file else []
        try:
            child = subprocess.run(
                command,
                input=self.settings.model_dump_json(),
                capture_output=True,
                text=True,
                timeout=2 * AGGREGATE_TIMEOUT,
            )
            last_words = child.stderr.strip().rpartition("\n")[2]
            problem = (last_words or f"ended with {child.returncode}") if child.returncode else None
        except subprocess.TimeoutExpired:
            problem = "it took too long"
        after = self.cache.copy_of("")
        if problem:
            logger.error("the metadata at %s was not refreshed: %s", self.url, problem)
        elif after and after.stored != (before and before.stored):
            for fault in self.cache.skipped(""):
                logger.warning("%s", fault)
        return problem


class QueryService(_Source):
    """Logs no entityID: the first question about an SP is the time of someone's login there."""

    def __init__(self, settings: RemoteSource, folder: Path) -> None:
        super().__init__(settings, folder)
        self._minute, self._asked, self._absent = 0, 0, set[str]()
        self._errands = Errands("the metadata service")

    def start(self) -> None:
        self.cache.prepare()

    def find(self, role: Role, entity_id: str) -> Peer | None:
        copy = self.cache.copy_of(entity_id)
        if copy is None or copy.valid_until <= time.time():
            if self._minute != (minute := int(time.monotonic() // 60)):
                self._minute, self._asked, self._absent = minute, 0, set()
            if 0 < len(entity_id) <= MAX_ENTITY_ID_LENGTH and entity_id not in self._absent:
                if copy is None and self._asked >= _QUERIES_PER_MINUTE:
                    raise Unavailable(
                        "the metadata service has been asked too much; try again soon"
                    )
                self._asked += 1
                self._errands.within(QUERY_TIMEOUT, partial(self._ask, entity_id))
        return self.cache.find(role, entity_id)

    def refresh_if_due(self) -> None:
        with self.cache.updating() as is_our_turn:
            for entity_id in self.cache.due(50) if is_our_turn else ():
                self._postpone(entity_id)
                self._errands.within(2 * QUERY_TIMEOUT, partial(self._ask, entity_id))

    def _ask(self, entity_id: str) -> None:
        encoded = quote(entity_id, safe="", errors="replace")
        url = f"{self.url.rstrip('/')}/entities/{encoded}"
        try:
            # ".." would be taken as a step up the path.
            if not entity_id.strip("."):
                raise NotFound("no entity has this name")
            self.fetch(entity_id, url, QUERY_TIMEOUT, MAX_ANSWER_BYTES)
        except NotFound:
            self._absent.add(entity_id)
            if self.cache.copy_of(entity_id):
                self.cache.remove(entity_id)
        except Refusal as refusal:
            raise Unavailable(f"the metadata service failed: {refusal.cause}") from None


def _certificate(pem: bytes) -> Certificate:
    certificate = Certificate(certificate_der(pem))
    if certificate.key is None:
        raise ValueError("too weak")
    return certificate
