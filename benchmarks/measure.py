"""Server CPU time, from /proc."""

import os
import time
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from tests.support.xml_security import key

WARM_UP = 10


def _cpu_seconds(process):
    """User and system time of the process's group, with the children that they have waited for."""
    ticks = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = stat.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        if int(fields[2]) == process.pid:
            ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def server_milliseconds(process, action, count):
    """CPU for one call of `action`, which gets a number that it has not had before."""
    for number in range(WARM_UP):
        action(number)
    before = _cpu_seconds(process)
    for number in range(WARM_UP, WARM_UP + count):
        action(number)
    return (_cpu_seconds(process) - before) * 1000 / count


def signature_milliseconds(count=2000):
    private = key("benchmark").private
    before = time.process_time()
    for _ in range(count):
        private.sign(b"message", padding.PKCS1v15(), hashes.SHA256())
    return (time.process_time() - before) * 1000 / count
