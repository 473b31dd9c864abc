"""CPU per proxied login, both legs, for a new user each time."""

from functools import partial

from benchmarks.measure import WARM_UP, server_milliseconds
from tests.support.peers import PERSISTENT, SP, name_id
from tests.support.processes import plain_satosa, serve
from tests.support.sites import AP
from tests.support.stock import use_stock_backend, use_stock_frontend
from tests.support.xml_security import find, key

OUR_LOGINS = 600
STOCK_LOGINS = 60
TARGET = 10


def _site(folder, encrypted):
    ap = AP.to_be_served(folder)
    ap.trust(ap.idp, SP(encryption_keys=[key("sp-encryption")] if encrypted else []))
    return ap


def _log_in(ap, encrypted, number):
    page = ap.answer(
        {"name_format": PERSISTENT},
        subject=name_id(f"user-{number:032}"),
        encrypt_to=ap.encryption_certificate if encrypted else None,
    )
    answer = ap.receive(page)
    assert "user-" not in answer.hashed_id
    assert bool(find(answer.response, "saml:EncryptedAssertion")) == encrypted


def _ours(folder, encrypted, server):
    ap = _site(folder, encrypted)
    with server(ap.path, ap.port, "--workers", 1) as process:
        cost = server_milliseconds(process, partial(_log_in, ap, encrypted), OUR_LOGINS)
    assert ap.sql("SELECT count(*) FROM reversals") == [(WARM_UP + OUR_LOGINS,)]
    return cost


def _stock(folder, encrypted):
    ap = _site(folder, encrypted)
    use_stock_frontend(ap, encrypt_assertion=encrypted)
    use_stock_backend(ap)
    hasher = {"module": "satosa.micro_services.hasher.Hasher", "name": "hasher"}
    ap.configure("proxy_conf.yaml", MICRO_SERVICES=[hasher | {"config": {"": {"salt": "salt"}}}])
    with plain_satosa(ap.path, ap.port) as process:
        return server_milliseconds(process, partial(_log_in, ap, encrypted), STOCK_LOGINS)


def run(folder):
    print("\nServer CPU per login, RSA-2048, one worker")
    met = True
    for encrypted in (False, True):
        name = "signed and encrypted" if encrypted else "signed"
        stock = _stock(folder / f"stock {name}", encrypted)
        print(f"  {name}\n    {'stock SATOSA with its hasher':<34}{stock:7.1f} ms")
        for label, server in (("satosa-ap serve", serve), ("under plain SATOSA", plain_satosa)):
            ours = _ours(folder / f"{label} {name}", encrypted, server)
            print(f"    {label:<34}{ours:7.1f} ms  {stock / ours:5.1f} times less")
            met &= server is not serve or stock / ours >= TARGET
    print(f"  Target, serve at least {TARGET} times less: {'met' if met else 'MISSED'}")
    return met
