"""All of a site's metadata sources as one, kept fresh. Files come first, and MDQ last."""

import os
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import get_args

from satosa_plugins.errors import ConfigError, Fault, Unavailable, logger
from satosa_plugins.saml.peers import Peer, Peers, Role
from satosa_plugins.site.background import Chores
from satosa_plugins.site.local_metadata import Admit, MetadataFiles
from satosa_plugins.site.remote_metadata import Aggregate, QueryService
from satosa_plugins.site.settings import MetadataSources
from satosa_plugins.storage.database import StorageError
from satosa_plugins.web.authorities import trust_in_this_process
from satosa_plugins.web.deadlines import note_serving_thread

TICK = 2

_is_served = attrgetter("is_served")


class LivePeers(Peers):
    """Reads only files and caches until `start` is called."""

    def __init__(self, sources: MetadataSources, admit: Admit) -> None:
        super().__init__()
        self._sources, self._admit = sources, admit
        if ca_file := sources.site_ca_file:
            trust_in_this_process(ca_file)
        self.aggregates = [Aggregate(each, sources.cache, ca_file) for each in sources.remote]
        self._services = [QueryService(each, sources.cache) for each in sources.mdq]
        self._remote: list[Aggregate | QueryService] = [*self.aggregates, *self._services]
        self._files = MetadataFiles(sources.local, admit)
        self.faults = self.local.faults
        self._is_started, self._refreshing_in = False, 0
        self._second, self._recent = 0, dict[tuple[Role, str], Peer | None]()
        self._registered = Peers()
        self._speaking: tuple[object, list[Peer]] = None, []

    @classmethod
    def of_files(cls, paths: Iterable[str | Path]) -> "LivePeers":
        peers = cls(MetadataSources(local=[*map(Path, paths)]), lambda peer: peer)
        peers.start()
        return peers

    @property
    def local(self) -> Peers:
        return self._files.peers

    @property
    def is_complete(self) -> bool:
        return not self._services and all(each.cache.copy_of("") for each in self.aggregates)

    @property
    def version(self) -> object:
        """Changes when what `current` lists may have."""
        copies = (each.cache.copy_of("") for each in self.aggregates)
        return self._files.stamps, [copy and copy.stored for copy in copies]

    def start(self) -> None:
        if errors := [fault for fault in self.faults if fault.severity == "error"]:
            raise ConfigError(*errors)
        for fault in self.faults:
            logger.warning("%s", fault)
        for source in self._remote:
            try:
                source.start()
            except (OSError, StorageError) as error:
                remedy = "Set metadata.cache to a folder that the service can write."
                raise ConfigError(Fault(str(self._sources.cache), "", str(error), remedy)) from None
        self._is_started = True

    def keep_fresh(self) -> None:
        """Starts this process's refreshing, once. For each request, and never before a fork."""
        note_serving_thread()
        if self._refreshing_in != os.getpid():
            self._refreshing_in = os.getpid()
            # A new worker starts with the files as they were when the server started.
            self._files.reload()
            chores = Chores()
            for step in (self._files.reload, *(each.refresh_if_due for each in self._remote)):
                chores.add(step, TICK)
            chores.keep_going()

    def register(self, services: Peers) -> None:
        """Services that are known without metadata. They are found by name, and never listed."""
        self._registered = services

    def find(self, role: Role, entity_id: str) -> Peer | None:
        # A service that has metadata too keeps its categories and keys.
        return self._described(role, entity_id) or self._registered.find(role, entity_id)

    def at_hand(self, role: Role, entity_id: str) -> Peer | None:
        """For naming a peer, and not for trusting it: it may be expired. It never asks MDQ."""
        finders = (self.local.find, *(s.cache.find for s in self._remote), self._registered.find)
        return next(filter(None, (find(role, entity_id) for find in finders)), None)

    def _described(self, role: Role, entity_id: str) -> Peer | None:
        peer = self.local.find(role, entity_id)
        if (peer and not peer.expired) or not self._remote:
            return peer
        # One login asks for the same peers several times.
        if self._second != (second := int(time.monotonic())):
            self._second, self._recent = second, {}
        recent = self._recent
        if (role, entity_id) not in recent:
            recent[role, entity_id] = self._find_remote(role, entity_id)
        return recent[role, entity_id] or peer

    def current(self, role: Role) -> Iterator[Peer]:
        """Without MDQ's, which cannot be listed."""
        listed = self._listed(role) if self.aggregates else self.local.of_role(role)
        return filter(_is_served, listed)

    def offering(self, protocol: str) -> list[Peer]:
        """The IdPs that speak one of our protocols. It never asks MDQ."""
        if self._speaking[0] != (version := self.version):
            self._speaking = version, [idp for idp in self.current("IdP") if idp.protocol]
        return [idp for idp in self._speaking[1] if idp.protocol == protocol and not idp.expired]

    def search_texts(self, enough: int | None = None) -> dict[str, str]:
        remote = (each.cache.search_texts(enough) for each in reversed(self.aggregates))
        return dict(chain.from_iterable(remote)) | self.local.search_texts()

    def __iter__(self) -> Iterator[Peer]:
        return chain.from_iterable(map(self._listed, get_args(Role)))

    def _listed(self, role: Role) -> Iterator[Peer]:
        seen = set()
        remote = chain.from_iterable(each.cache.all(role) for each in self.aggregates)
        for peer in chain(self.local.of_role(role), filter(None, map(self._admit, remote))):
            if peer.entity_id not in seen:
                yield peer
                if not peer.expired:
                    seen.add(peer.entity_id)

    def _find_remote(self, role: Role, entity_id: str) -> Peer | None:
        finders = [each.cache.find for each in self.aggregates]
        finders += [each.find if self._is_started else each.cache.find for each in self._services]
        expired, failure = None, None
        for find in finders:
            try:
                found = find(role, entity_id)
            except Unavailable as error:
                found, failure = None, error
            if found and not found.expired:
                return self._admit(found)
            expired = expired or found
        if failure:
            raise failure
        return expired and self._admit(expired)
