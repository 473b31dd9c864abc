"""A whole move of accounts, with a login every so often meanwhile."""

import os
import statistics
import subprocess
import time

from benchmarks.measure import cpu_seconds, measured, verdict
from tests.support.peers import name_id
from tests.support.processes import serve
from tests.support.rekey import Move, read_pairs
from tests.support.sites import AP

TOLERANCE = 1.5
SECONDS_BETWEEN_LOGINS = 0.25


def _cost(arguments, meanwhile=lambda: None):
    """Elapsed seconds, CPU seconds and peak megabytes."""
    command = measured(*arguments)
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            meanwhile()
            time.sleep(SECONDS_BETWEEN_LOGINS)
        status, *cost = map(float, process.stdout.read().split())
        assert status == 0
        return time.monotonic() - start, *cost


def _move(folder, rows):
    """CPU seconds per row, of all three parties."""
    ap = AP.to_be_served(folder / "site")
    ap.sp.signing_keys[0].write(folder / "sp")
    files = folder / "sp.key", folder / "sp.crt"
    move = Move(ap, folder / "move", ap.idp.entity_id, ap.sp.entity_id, *files)
    users = {f"user{number}@uni.example": os.urandom(20).hex() for number in range(rows)}
    move.list_users(users)
    move.window("open")
    waits = []

    def log_in():
        start = time.monotonic()
        assert ap.login(subject=name_id(os.urandom(20).hex())).hashed_id
        waits.append((time.monotonic() - start) * 1000)

    with serve(ap.path, ap.port) as server:
        ap.login()
        costs = {"seal": _cost(move.seal_command)}
        before = cpu_seconds(server)
        costs["convert"] = _cost(move.convert_command, log_in)
        at_the_ap = cpu_seconds(server) - before
        found, (old, upstream) = read_pairs(move.map), users.popitem()
        assert (len(found), found[old]) == (rows, ap.login(subject=name_id(upstream)).hashed_id)
    for name, (elapsed, cpu, megabytes) in costs.items():
        print(f"    {rows:>7,} rows, {name:<8}{elapsed:6.1f} s, CPU{cpu:6.1f} s{megabytes:5.0f} MB")
    print(
        f"      the AP's CPU {at_the_ap:.1f} s; {len(waits)} logins meanwhile,"
        f" median {statistics.median(waits):.0f} ms, slowest {max(waits):.0f} ms",
        flush=True,
    )
    return (at_the_ap + sum(cpu for _, cpu, _ in costs.values())) / rows


def run(folder, sizes=(1_000, 10_000)):
    print("\nMoving accounts, with the table store on SQLite and two workers")
    small, large = (_move(folder / f"rekey-{rows}", rows) for rows in sizes)
    print(f"    CPU per row: {large / small:.2f} times")
    return verdict(f"at most {TOLERANCE} times per row", large / small <= TOLERANCE)


def run_large(folder):
    return run(folder / "large", (10_000, 100_000))
