"""CPU per attribute query, for a new user each time."""

import http.client
from contextlib import closing

from benchmarks.measure import WARM_UP, server_milliseconds, signature_milliseconds
from tests.support.peers import SP
from tests.support.processes import serve
from tests.support.queries import BackChannel, envelope
from tests.support.sites import AP
from tests.support.xml_security import key

QUERIES = 2000
TARGET = 10


def _cost(folder, encrypted):
    ap = AP.to_be_served(folder)
    ap.trust(ap.idp, SP(encryption_keys=[key("sp-encryption")] if encrypted else []))
    channel, certificate = BackChannel(ap), ap.encryption_certificate if encrypted else None
    queries = [
        envelope(ap.sp, channel.sealed(value=f"user-{number:032}"), encrypt_to=certificate)
        for number in range(WARM_UP + QUERIES)
    ]
    with (
        serve(ap.path, ap.port, "--workers", 1) as process,
        # One connection, kept open, as a Shibboleth SP does.
        closing(http.client.HTTPConnection("127.0.0.1", ap.port, timeout=30)) as connection,
    ):

        def ask(number):
            connection.request("POST", "/aa/query", queries[number], {"Content-Type": "text/xml"})
            assert b"status:Success" in connection.getresponse().read()

        cost = server_milliseconds(process, ask, QUERIES)
    assert ap.sql("SELECT count(*) FROM reversals") == [(len(queries),)]
    return cost


def run(folder):
    signature = signature_milliseconds()
    print(f"\nServer CPU per query, RSA-2048, one worker; one signature takes {signature:.2f} ms")
    ratios = []
    for name, encrypted in (("signed", False), ("signed and encrypted", True)):
        cost = _cost(folder / f"query {name}", encrypted)
        ratios.append(cost / signature)
        print(f"    {name:<34}{cost:7.2f} ms  {ratios[-1]:5.1f} signatures")
    met = ratios[0] <= TARGET
    print(f"  Target, signed at most {TARGET} signatures: {'met' if met else 'MISSED'}")
    return met
