"""Spares the tests' own processes work that each would repeat thousands of times.

The tests of installing and start-up, the demo and the benchmarks run without it.
"""

import gc
from functools import cache, partial

from cryptography.hazmat.primitives import serialization

from satosa_plugins.storage import database


class _SharedByDialects(dict):
    """SQLAlchemy compiles each statement anew for every engine, and each site has its own."""

    def get(self, key):
        return super().get((key[0].name, *key[1:]))

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


def cut_corners():
    gc.set_threshold(50_000)
    # Testing an RSA key's primes takes some 50 ms.
    load = partial(serialization.load_pem_private_key, unsafe_skip_rsa_key_validation=True)
    serialization.load_pem_private_key = cache(load)
    shared = {"compiled_cache": _SharedByDialects()}
    database.create_engine = partial(database.create_engine, execution_options=shared)
