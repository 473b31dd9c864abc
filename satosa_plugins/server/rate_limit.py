"""A limit on each client's requests, shared by a node's workers. It keeps no address."""

import hashlib
import mmap
import os
import time
from ipaddress import IPv4Address, IPv6Address, ip_address
from wsgiref.types import WSGIEnvironment

from satosa_plugins.site.settings import RateLimit

_BUCKETS = 2**16


class RateLimiter:
    """Made before the fork. Workers race for a bucket, which at worst lets a request through."""

    def __init__(self, settings: RateLimit) -> None:
        self._settings = settings
        self._fronts_seen: set[str] = set()
        self._key = os.urandom(16)
        # For each bucket, the time at which its requests so far will have been paid off.
        self._paid_off = memoryview(mmap.mmap(-1, _BUCKETS * 8)).cast("d")

    def allows(self, environ: WSGIEnvironment) -> bool:
        client = self._client(environ) if self._settings.per_minute else None
        if client is None or any(client in network for network in self._settings.exempt):
            return True
        # Whoever has one IPv6 address has the whole /64.
        digest = hashlib.blake2s(client.packed[:8], key=self._key, digest_size=2).digest()
        bucket, now = int.from_bytes(digest), time.monotonic()
        paid_off = max(self._paid_off[bucket], now) + 60 / self._settings.per_minute
        if paid_off > now + 60.001:
            return False
        self._paid_off[bucket] = paid_off
        return True

    def _client(self, environ: WSGIEnvironment) -> IPv4Address | IPv6Address | None:
        """The last hop that is not a front. A front that names none speaks for everybody."""
        hops = [environ.get("REMOTE_ADDR", "")]
        if "HTTP_X_FORWARDED_FOR" in environ:
            hops += reversed(environ["HTTP_X_FORWARDED_FOR"].split(",")[-8:])
        for hop in hops:
            if not hop or hop in self._fronts_seen:
                continue
            try:
                address = ip_address(hop.strip())
            except ValueError:
                return None
            address = getattr(address, "ipv4_mapped", None) or address
            if not any(address in network for network in self._settings.fronts):
                return address
            if len(self._fronts_seen) < 16:
                self._fronts_seen.add(hop)
        return None
