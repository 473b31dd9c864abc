"""Waiting for another server no longer than stated, whatever it or the DNS does."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from satosa_plugins.errors import Unavailable, as_refusal

MAX_AT_ONCE = 32

_T = TypeVar("_T")


class Errands:
    """Work that involves one other party. It goes on after the caller has stopped waiting."""

    def __init__(self, party: str) -> None:
        self._party = party
        self._room = threading.Semaphore(MAX_AT_ONCE)

    def start(self, work: Callable[[], _T]) -> Future[_T]:
        future: Future[_T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(as_refusal(error))
            finally:
                self._room.release()

        if self._room.acquire(blocking=False):
            # Not a daemon: an answer that is on its way at shutdown still gets stored.
            threading.Thread(target=run, daemon=False).start()
        else:
            future.set_exception(Unavailable(f"{self._party} has too many calls unanswered"))
        return future

    def result(self, future: Future[_T], deadline: float) -> _T:
        """`deadline` is on the monotonic clock."""
        try:
            return future.result(max(0, deadline - time.monotonic()))
        except TimeoutError:
            raise Unavailable(f"{self._party} did not answer in time") from None

    def within(self, seconds: float, work: Callable[[], _T]) -> _T:
        return self.result(self.start(work), time.monotonic() + seconds)
