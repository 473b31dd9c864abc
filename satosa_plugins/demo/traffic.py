"""Simulated logins, and the logs that they would leave. The same seed gives the same traffic."""

import hashlib
import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from time import gmtime, strftime
from typing import NamedTuple

from satosa_plugins.clock import DAY, HOUR
from satosa_plugins.crypto.fields import to_base32
from satosa_plugins.saml import names

SERVICE, OTHER_SERVICE = "https://sp.example/shibboleth", "https://other.example/shibboleth"
PROXY = "https://ap.example/sp"

# 2026-01-05, a Monday.
_START = 1767571200
_BY_HOUR = [1] * 7 + [3, 6, 10, 10, 10, 8, 10, 10, 10, 9, 7, 5, 4, 4, 3, 2, 1]
_BY_WEEKDAY = [10, 10, 10, 10, 9, 3, 3]


class Login(NamedTuple):
    time: int
    user: int
    is_observed: bool

    @property
    def transient_id(self) -> str:
        return "_" + hashlib.sha256(f"{self.time} {self.user}".encode()).hexdigest()[:40]

    @property
    def address(self) -> str:
        """Fifty users share each."""
        return f"10.{self.user // 12800}.{self.user // 50 % 256}.1"


@dataclass(frozen=True)
class Traffic:
    """People differ in activity, log-normally. `share` of all logins go to the observed service."""

    users: int
    days: int
    logins_a_day: float = 1
    share: float = 0.1
    seed: int = 1

    def logins(self) -> Iterator[Login]:
        dice = random.Random(self.seed)
        activity = list(accumulate(math.exp(dice.gauss()) for _ in range(self.users)))
        for day in range(self.days):
            weight = 7 * _BY_WEEKDAY[day % 7] / sum(_BY_WEEKDAY)
            count = round(self.users * self.logins_a_day * weight)
            hours = dice.choices(range(24), _BY_HOUR, k=count)
            times = sorted(
                _START + day * DAY + each * HOUR + dice.randrange(HOUR) for each in hours
            )
            users = dice.choices(range(self.users), cum_weights=activity, k=count)
            for time, user in zip(times, users, strict=True):
                yield Login(time, user, dice.random() < self.share)

    def audit_log(self, *, by_proxy: bool = False) -> Iterator[str]:
        """A Shibboleth IdP's. Behind a proxy, all logins look alike to it."""
        for login in self.logins():
            service = PROXY if by_proxy else SERVICE if login.is_observed else OTHER_SERVICE
            stamp = strftime("%Y-%m-%dT%H:%M:%SZ", gmtime(login.time))
            yield (
                f"{login.address}|{stamp}|{stamp}|user{login.user}|{service}||password|{stamp}||"
                f"{login.transient_id}|transient|false|false||Redirect|POST||Success|||"
            )

    def default_log(self) -> Iterator[str]:
        """The SP's transaction.log with the back channel, and Shibboleth's own logging."""
        for login in self._observed():
            stamp = strftime("%Y-%m-%d %H:%M:%S", gmtime(login.time + 1))
            yield (
                f"{stamp}|Shibboleth-TRANSACTION.Login|{hashed_id(login.user)}||||||affiliation(1)|"
                f"{login.transient_id}|{names.POST}||{names.STATUS}Success||||{login.address}"
            )

    def minimal_log(self, step: int = DAY) -> Iterator[str]:
        """The same with the hashedID alone. With whole days, it is the shipped logging."""
        spelling = "%Y-%m-%d" if step == DAY else "%Y-%m-%d %H:%M:%S"
        for login in self._observed():
            stamp = strftime(spelling, gmtime((login.time + 1) // step * step))
            yield f"{stamp}|Shibboleth-TRANSACTION.Login|{hashed_id(login.user)}"

    def _observed(self) -> Iterator[Login]:
        return (login for login in self.logins() if login.is_observed)


def hashed_id(user: int) -> str:
    return to_base32(hashlib.sha256(f"user {user}".encode()).digest())


def write_log(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path
