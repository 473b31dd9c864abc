"""Work that a process repeats between requests."""

import os
import threading
import time
import weakref
from collections.abc import Callable

from satosa_plugins.errors import as_refusal, logger

CHORE_INTERVAL = 30

Step = Callable[[], object]


def repeat(method: Step, interval: Callable[[], float], what: str) -> None:
    """In a thread of its own, until the method's object is gone. Never call it before a fork."""
    reference = weakref.WeakMethod(method)

    def run() -> None:
        while True:
            time.sleep(interval())
            step = reference()
            if step is None:
                return
            try:
                step()
            except Exception as error:
                logger.error("%s: %s", what, as_refusal(error).cause)
            del step

    threading.Thread(target=run, daemon=True).start()


class Chores:
    """Every worker does each chore, so a chore claims its rows in the database."""

    def __init__(self) -> None:
        self._methods: list[weakref.WeakMethod[Step]] = []
        self._running_in = 0

    def add(self, method: Step) -> None:
        self._methods.append(weakref.WeakMethod(method))

    def keep_going(self) -> None:
        if self._running_in != os.getpid():
            self._running_in = os.getpid()
            for method in filter(None, (each() for each in self._methods)):
                repeat(method, lambda: CHORE_INTERVAL, "a chore failed")
