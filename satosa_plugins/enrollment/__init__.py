"""One anonymous account per person, by blind signatures between a BSS and an anonymous IdP.

Invariant: accounts plus redeemable tokens never exceed the persons whom the BSS has as issued,
under any order of requests, retries and crashes. `ledger` and `registry` hold the two halves.
"""

from importlib.util import find_spec

from satosa_plugins.errors import ConfigError, Fault


def is_installed() -> bool:
    return all(map(find_spec, ("gmpy2", "webauthn")))


def require_installed() -> None:
    if not is_installed():
        problem, remedy = "its packages are not installed", "Install satosa-ap[enrollment]."
        raise ConfigError(Fault("enrollment", "", problem, remedy))
