"""The signer's step of RFC 9474: raw RSA on a value that an attacker chooses."""

import secrets

import gmpy2
from cryptography.hazmat.primitives.asymmetric import rsa

from satosa_plugins.crypto.blind_rsa import BlindPublicKey
from satosa_plugins.errors import Unavailable


class BlindSigner:
    def __init__(self, key: rsa.RSAPrivateKey) -> None:
        self.public = BlindPublicKey.of(key.public_key())
        numbers = key.private_numbers()
        self._n, self._e = gmpy2.mpz(numbers.public_numbers.n), numbers.public_numbers.e
        self._p, self._q, self._dp, self._dq, self._q_inverse = map(
            gmpy2.mpz, (numbers.p, numbers.q, numbers.dmp1, numbers.dmq1, numbers.iqmp)
        )

    def sign(self, blinded: bytes) -> bytes:
        n, value = self._n, self.public.to_number(blinded)
        # Base blinding: the private operation never runs on a value that the sender knows.
        factor = gmpy2.mpz(2 + secrets.randbelow(int(n) - 2))
        hidden = value * gmpy2.powmod(factor, self._e, n) % n
        signature = self._private_operation(hidden) * gmpy2.invert(factor, n) % n
        # One faulty half of the CRT would give the key away.
        if gmpy2.powmod(signature, self._e, n) != value:
            raise Unavailable("signing failed")
        return int(signature).to_bytes(self.public.size)

    def _private_operation(self, value: gmpy2.mpz) -> gmpy2.mpz:
        by_p = gmpy2.powmod_sec(value % self._p, self._dp, self._p)
        by_q = gmpy2.powmod_sec(value % self._q, self._dq, self._q)
        return by_q + self._q * ((by_p - by_q) * self._q_inverse % self._p)
