"""CPU time, in rounds that take turns.

On a shared host a neighbour can double the CPU time of the same work for minutes. Taking turns
gives every side the same neighbours. Figures and targets use each side's median round.
"""

import os
import statistics
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from tests.support.xml_security import key

ROUNDS = 9

# A child starts with its parent's peak memory, so the command is started by a small one.
_MEASURED = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def measured(*arguments):
    """A command that runs ours, and prints its exit status, CPU seconds and peak megabytes."""
    ours = [sys.executable, "-m", "satosa_plugins", *map(str, arguments)]
    return [sys.executable, "-c", _MEASURED, *ours]


def cpu_seconds(process):
    """User and system time of the process's group, with the children that they have waited for."""
    seconds = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = stat.read_text().rpartition(")")[2].split()
            if int(fields[2]) == process.pid:
                seconds += time.clock_gettime(_cpu_clock(int(stat.parent.name)))
                seconds += sum(map(int, fields[13:15])) / os.sysconf("SC_CLK_TCK")
    return seconds


def _cpu_clock(pid):
    """What clock_getcpuclockid(3) gives on Linux. /proc counts only hundredths of a second."""
    return ~pid << 3 | 2


@dataclass
class Cost:
    """In milliseconds. The fastest and the slowest round show how steady the machine was."""

    median: float
    fastest: float
    slowest: float

    def __str__(self):
        return f"{self.median:7.2f} ms ({self.fastest:6.2f} to {self.slowest:6.2f})"


def costs(turns=ROUNDS, /, **meters):
    """Each meter measures one round. The first round warms up, and does not count."""
    rounds = [[meter() for meter in meters.values()] for _ in range(1 + turns)][1:]
    columns = zip(meters, zip(*rounds, strict=True), strict=True)
    return {name: Cost(statistics.median(each), min(each), max(each)) for name, each in columns}


def server_meter(process, action, calls):
    """`action` gets a number that it has not had before."""
    numbers = count()

    def meter():
        before = cpu_seconds(process)
        for number in islice(numbers, calls):
            action(number)
        return (cpu_seconds(process) - before) * 1000 / calls

    return meter


def own_meter(action, calls, clock=time.process_time):
    def meter():
        before = clock()
        for _ in range(calls):
            action()
        return (clock() - before) * 1000 / calls

    return meter


def signature_meter():
    private = key("benchmark").private
    return own_meter(lambda: private.sign(b"text", padding.PKCS1v15(), hashes.SHA256()), 500)


def verdict(target, met):
    print(f"  Target, {target}: {'met' if met else 'MISSED'}")
    return met
