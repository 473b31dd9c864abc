"""Logins per second, and the slowest of them, on two workers."""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.proxies import DROP_IN, OURS, SIMPLESAMLPHP, STOCK, THREADED, Login, start

CLIENTS = 4
LOGINS = {STOCK: 100, SIMPLESAMLPHP: 600, OURS: 600, THREADED: 600, DROP_IN: 600}


def _timed(step):
    before = time.perf_counter()
    step()
    return time.perf_counter() - before


def _at_once(steps):
    """The time for all, and the time of each."""
    before = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        each = list(pool.map(_timed, steps))
    return time.perf_counter() - before, each


def _measure(proxy, encrypted, numbers):
    logins = [Login(proxy, encrypted, number) for number in numbers]
    asking, first_legs = _at_once([login.ask for login in logins])
    for login in logins:
        login.authenticate()
    answering, second_legs = _at_once([login.answer for login in logins])
    for login in logins:
        login.verify()
    waits = sorted(map(sum, zip(first_legs, second_legs, strict=True)))
    return len(logins) / (asking + answering), waits[len(waits) * 99 // 100 - 1] * 1000


def run(folder):
    print(f"\nTwo workers, with {CLIENTS} clients on the same machine")
    for kind, encrypted in (("signed", False), ("signed and encrypted", True)):
        print(f"  {kind}")
        for name, count in LOGINS.items():
            proxy, server = start(name, folder / f"throughput {kind} {name}", encrypted, workers=2)
            with server:
                _measure(proxy, encrypted, range(count, count + 12))
                rate, p99 = _measure(proxy, encrypted, range(count))
            print(f"    {name:<22}{rate:6.0f} a second, p99 {p99:6.0f} ms")
    return True
