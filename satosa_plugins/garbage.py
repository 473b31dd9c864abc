"""Python's garbage collector, set for a process that is ours."""

import atexit
import gc

_USUAL = gc.get_threshold()


def collect_seldom() -> None:
    """Call it before the imports. They make very many lasting objects, and little garbage.

    The collections at exit are skipped too, so nothing may count on them to close a file.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def keep_what_is_loaded() -> None:
    """Before a server forks: the collector need not walk it, nor each worker copy it."""
    gc.freeze()
    gc.set_threshold(*_USUAL)
