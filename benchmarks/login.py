"""CPU per proxied login, both legs, for a new user each time."""

from contextlib import ExitStack
from functools import partial

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from benchmarks.measure import costs, own_meter, server_meter, verdict
from benchmarks.proxies import BARE_STOCK, DROP_IN, OURS, SIMPLESAMLPHP, STOCK, Work, log_in, start
from tests.support.xml_security import key

# Many short rounds, since the host's speed changes from second to second.
TURNS = 61
LOGINS = {OURS: 15, SIMPLESAMLPHP: 15, DROP_IN: 8, STOCK: 1, BARE_STOCK: 1}
TIMES_LESS = {SIMPLESAMLPHP: 2, STOCK: 15}
HEADLINE = (Work(), Work(encrypted=True))
# Against SimpleSAMLphp alone, and without a target.
FURTHER = (Work(bits=3072), Work(encrypted=True, bits=3072), Work(signs_requests=True))


def _rsa_alone(work):
    """Signs what the proxy signs, and checks the IdP's signature; unwraps and wraps a key."""
    private, signing = key("proxy", work.bits).private, (padding.PKCS1v15(), hashes.SHA256())
    public, wrapping = (
        private.public_key(),
        padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None),
    )

    def operations():
        if work.signs_requests:
            private.sign(b"request", *signing)
        public.verify(private.sign(b"response", *signing), b"response", *signing)
        if work.encrypted:
            private.decrypt(public.encrypt(bytes(16), wrapping), wrapping)

    return own_meter(operations, 10)


def _log_in(proxy, work, number):
    assert log_in(proxy, work.encrypted, number).request_was_signed == work.signs_requests


def _compare(folder, work, names):
    """Each proxy's cost, in times ours. The others get one process, which is their cheapest."""
    print(f"  {work}")
    # xmlsec1 takes a comma in a path for the end of it.
    meters, proxies, place = {}, {}, folder / f"login {work}".replace(",", "")
    with ExitStack() as stack:
        for name in names:
            proxies[name], server = start(name, place / name, work, workers=1)
            action = partial(_log_in, proxies[name], work)
            meters[name] = server_meter(stack.enter_context(server), action, LOGINS[name])
        found = costs(TURNS, **meters, **{"RSA alone": _rsa_alone(work)})
    assert proxies[OURS].sql("SELECT count(*) FROM reversals") == [((1 + TURNS) * LOGINS[OURS],)]
    ratios = {name: cost.median / found[OURS].median for name, cost in found.items()}
    for name, cost in found.items():
        print(f"    {name:<22}{cost}  {ratios[name]:6.2f} times ours")
    return ratios


def run(folder):
    print("\nServer CPU per login")
    ratios = [_compare(folder, work, LOGINS) for work in HEADLINE]
    for work in FURTHER:
        _compare(folder, work, (OURS, SIMPLESAMLPHP))
    met = [
        verdict(f"{times} times less than {name}", all(each[name] >= times for each in ratios))
        for name, times in TIMES_LESS.items()
    ]
    return all(met)
