"""CPU per login of both operators' sites together, against one site. All run on their defaults."""

from contextlib import ExitStack
from functools import partial
from itertools import count

from benchmarks.measure import costs, cpu_seconds, server_meter, verdict
from tests.support.peers import SP, IdP, name_id
from tests.support.processes import serve
from tests.support.sites import AP
from tests.support.two_operators import ServedSplit
from tests.support.xml_security import find, key

TURNS, LOGINS = 61, 12
MOST = 2.5


def _log_in(through, faces_idps, encrypted, number):
    answer = through.login(
        subject=name_id(f"user-{number:032}"),
        encrypt_to=faces_idps.encryption_certificate if encrypted else None,
    )
    assert "user-" not in answer.hashed_id
    assert bool(find(answer.response, "saml:EncryptedAssertion")) == encrypted


def _meter_of_both(servers, action):
    numbers = count()

    def meter():
        before = sum(map(cpu_seconds, servers))
        for _ in range(LOGINS):
            action(next(numbers))
        return (sum(map(cpu_seconds, servers)) - before) * 1000 / LOGINS

    return meter


def _ratio(folder, encrypted):
    sp = SP(encryption_keys=[key("sp-encryption")] * encrypted)
    one, split = AP.to_be_served(folder / "one"), ServedSplit(folder, [sp])
    one.trust(IdP(), sp)
    sites = (one, split.person, split.service)
    with ExitStack() as stack:
        alone, *both = (stack.enter_context(serve(site.path, site.port)) for site in sites)
        found = costs(
            TURNS,
            one=server_meter(alone, partial(_log_in, one, one, encrypted), LOGINS),
            two=_meter_of_both(both, partial(_log_in, split, split.person, encrypted)),
        )
    for site in sites:
        assert site.sql("SELECT count(*) FROM reversals") == [((1 + TURNS) * LOGINS,)]
    ratio = found["two"].median / found["one"].median
    print("  Encrypted from the IdP and to the SP" if encrypted else "  Signed")
    print(f"    One site    {found['one']}\n    Both sides  {found['two']}  {ratio:.2f} times")
    return ratio


def run(folder):
    print("\nServer CPU per login with two operators")
    ratios = [_ratio(folder / f"two-operators-{each}", each) for each in (False, True)]
    return verdict(f"at most {MOST} times one site", max(ratios) <= MOST)
