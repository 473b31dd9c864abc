"""CPU per proxied login, both legs, for a new user each time."""

from contextlib import ExitStack
from functools import partial

from benchmarks.measure import ROUNDS, costs, server_meter, verdict
from tests.support.peers import PERSISTENT, SP, name_id
from tests.support.processes import plain_satosa, serve
from tests.support.sites import AP
from tests.support.stock import use_stock_backend, use_stock_frontend
from tests.support.xml_security import find, key

OUR_LOGINS = 100
STOCK_LOGINS = 10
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


def _make_stock(ap, encrypted):
    use_stock_frontend(ap, encrypt_assertion=encrypted)
    use_stock_backend(ap)
    hasher = {"module": "satosa.micro_services.hasher.Hasher", "name": "hasher"}
    ap.configure("proxy_conf.yaml", MICRO_SERVICES=[hasher | {"config": {"": {"salt": "salt"}}}])


def _compare(folder, encrypted):
    servers = {"stock SATOSA": plain_satosa, "satosa-ap serve": serve, "drop-in": plain_satosa}
    sites = {name: _site(folder / name, encrypted) for name in servers}
    _make_stock(sites["stock SATOSA"], encrypted)
    with ExitStack() as stack:
        meters = {}
        for name, ap in sites.items():
            process = stack.enter_context(servers[name](ap.path, ap.port, "--workers", 1))
            calls = STOCK_LOGINS if name == "stock SATOSA" else OUR_LOGINS
            meters[name] = server_meter(process, partial(_log_in, ap, encrypted), calls)
        found = costs(**meters)
    rows = sites["satosa-ap serve"].sql("SELECT count(*) FROM reversals")
    assert rows == [((1 + ROUNDS) * OUR_LOGINS,)]
    for name, cost in found.items():
        print(f"    {name:<22}{cost}  {found['stock SATOSA'].best / cost.best:5.1f} times less")
    return found["stock SATOSA"].best / found["satosa-ap serve"].best


def run(folder):
    print("\nServer CPU per login, RSA-2048, one worker")
    ratios = []
    for name, encrypted in (("signed", False), ("signed and encrypted", True)):
        print(f"  {name}")
        ratios.append(_compare(folder / f"login {name}", encrypted))
    return verdict(f"serve at least {TARGET} times less than stock", min(ratios) >= TARGET)
