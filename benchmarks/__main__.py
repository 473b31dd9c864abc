"""Runs every benchmark, or those named. Exits 1 if a target is missed."""

import sys
import tempfile
from pathlib import Path

from benchmarks import blind_signing, login, lookup, query

BENCHMARKS = {
    "login": login.run,
    "query": query.run,
    "lookup": lookup.run,
    "blind": blind_signing.run,
}

with tempfile.TemporaryDirectory() as folder:
    results = [BENCHMARKS[name](Path(folder)) for name in sys.argv[1:] or BENCHMARKS]
sys.exit(not all(results))
