"""Keeps one slow or dead provider from holding up the background work for the others."""

import time
from collections import defaultdict
from collections.abc import Callable

SECONDS_FOR_EACH = 10


class Rounds:
    def __init__(self) -> None:
        self._spent: dict[str, float] = defaultdict(float)

    def attempt(self, provider: str, call: Callable[[], bool]) -> bool:
        """False if the call fails, or if the provider has failed or had its time in this round."""
        if self._spent[provider] >= SECONDS_FOR_EACH:
            return False
        started = time.monotonic()
        has_answered = call()
        self._spent[provider] += time.monotonic() - started if has_answered else SECONDS_FOR_EACH
        return has_answered
