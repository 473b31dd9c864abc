"""Work that a process repeats between requests."""

import os
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass

from satosa_plugins.errors import as_refusal, logger

USUAL_INTERVAL = 30


@dataclass
class _Chore:
    method: "weakref.WeakMethod[Callable[[], object]]"
    interval: float
    woken: threading.Event
    running_in: int = 0

    def run(self) -> None:
        """Until the method's object is gone."""
        while True:
            self.woken.wait(self.interval)
            self.woken.clear()
            step = self.method()
            if step is None:
                return
            try:
                step()
            except Exception as error:
                logger.error("%s failed: %s", step.__qualname__, as_refusal(error).cause)
            del step


class Chores:
    """Every worker does each chore, in a thread of its own, so that none holds up another."""

    def __init__(self) -> None:
        self._chores: list[_Chore] = []
        # The process in which they are all running, and how many they were.
        self._started = 0, 0

    def add(
        self,
        method: Callable[[], object],
        interval: float = USUAL_INTERVAL,
        woken: threading.Event | None = None,
    ) -> None:
        """Setting `woken` has it done at once."""
        self._chores.append(
            _Chore(weakref.WeakMethod(method), interval, woken or threading.Event())
        )

    def keep_going(self) -> None:
        """Starts what this process has not started. Never call it before a fork."""
        if self._started == (now := (os.getpid(), len(self._chores))):
            return
        self._started = now
        for chore in self._chores:
            if chore.running_in != os.getpid():
                chore.running_in = os.getpid()
                threading.Thread(target=chore.run, daemon=True).start()
