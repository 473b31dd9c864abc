"""A site in a federation of eduGAIN's size: its start, its cost per login and its memory."""

import itertools
import re
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from lxml import etree

from benchmarks.federation import entities, service, signed_aggregate
from benchmarks.lookup import fill
from benchmarks.measure import costs, server_meter, verdict
from benchmarks.proxies import log_in
from satosa_plugins.site.site import Site
from tests.support.peers import IdP, naming
from tests.support.processes import serve, workers_of
from tests.support.publisher import Publisher, aggregate, eventually
from tests.support.sites import AP

ENTITIES = 10_000
SERVICES_IN_USE = 100


def _member(folder, publisher, **settings):
    ap = AP.to_be_served(folder)
    ap.trust()
    publisher.be_trusted_by(ap, **settings)
    return ap


def _log_in(ap, number):
    log_in(ap, False, number, service(number % SERVICES_IN_USE), body=naming(IdP.entity_id))


def _megabytes(node):
    """The largest worker's resident memory, shared pages included."""
    statuses = (Path(f"/proc/{worker}/status").read_text() for worker in workers_of(node))
    return max(int(re.search(r"VmRSS:\s*(\d+)", each)[1]) for each in statuses) / 1000


def _first_login(ap):
    started = time.monotonic()
    with serve(ap.path, ap.port, patience=600) as node:
        _log_in(ap, 0)
        seconds = time.monotonic() - started
        for number in range(200):
            _log_in(ap, number)
        return seconds, _megabytes(node)


def start(folder):
    print("\nFrom starting the server to the first login, with a signed aggregate")
    found = {}
    with Publisher(compresses=False).started() as publisher:
        for count in (ENTITIES, 10 * ENTITIES):
            document = publisher.documents["/feed.xml"] = signed_aggregate(count)
            ap = _member(folder / f"start {count}", publisher)
            found[count], (again, _) = _first_login(ap), _first_login(ap)
            seconds, memory = found[count]
            size = f"{count:,} entities, {len(document) / 1e6:.0f} MB"
            times = f"{seconds:5.1f} s, {again:.1f} s from the cache"
            print(f"    {size:<28}{times}, {memory:.0f} MB a worker")
    return verdict("10 s and 200 MB", found[ENTITIES][0] <= 10 and found[ENTITIES][1] <= 200)


def cost(folder):
    print(f"\nServer CPU per signed login, at {SERVICES_IN_USE} services in turn")
    with Publisher(compresses=False).started() as publisher, ExitStack() as stack:
        publisher.documents["/feed.xml"] = signed_aggregate(ENTITIES)
        small, large = AP.to_be_served(folder / "small"), _member(folder / "large", publisher)
        small.trust(small.idp, *map(service, range(SERVICES_IN_USE)))
        meters = {}
        for name, ap in (("101 entities, no rows", small), ("10,000 and a million", large)):
            node = stack.enter_context(serve(ap.path, ap.port))
            meters[name] = server_meter(node, partial(_log_in, ap), 100)
        _log_in(large, -1)
        fill(large, 1_000_000)
        found = costs(**meters)
    few, many = found.values()
    for name, each in found.items():
        print(f"    {name:<22}{each}  {each.median / few.median:5.2f} times")
    return verdict("within 20%", many.median <= 1.2 * few.median)


def memory(folder):
    print("\nA worker's memory. Each step is 1,000 logins, a new aggregate and a changed file")
    # Each is valid for longer, since a site refuses to go back to an older one.
    versions = (signed_aggregate(ENTITIES, days) for days in itertools.count(10))
    own = [each.replace(".example/", ".test/") for each in entities(500)]
    with Publisher(compresses=False).started() as publisher:
        publisher.documents["/feed.xml"] = next(versions)
        ap, sizes = _member(folder / "memory", publisher, refresh=2), []
        peers = Site(ap.path / "site.yaml").peers
        with serve(ap.path, ap.port) as node:
            for step in range(20):
                before = peers.version
                publisher.documents["/feed.xml"] = next(versions)
                (ap.path / "metadata/peers/own.xml").write_bytes(etree.tostring(aggregate(own)))
                for number in range(1000):
                    _log_in(ap, step * 1000 + number)
                eventually(lambda before=before: peers.version != before, 120)
                sizes.append(_megabytes(node))
    print("    " + " ".join(f"{size:.0f}" for size in sizes) + " MB")
    return verdict("flat: within 5% after the second step", max(sizes) <= 1.05 * sizes[1])
