"""Runs every benchmark, or those named. Exits 1 if a target is missed."""

import sys
import tempfile
from pathlib import Path

from benchmarks import (
    backflow,
    blind_signing,
    commands,
    communities,
    delegation,
    hidden_login,
    login,
    lookup,
    mirrors,
    outages,
    postgresql,
    query,
    rekey,
    scale,
    throughput,
    two_operators,
)

BENCHMARKS = {
    "login": login.run,
    "throughput": throughput.run,
    "postgresql": postgresql.cost,
    "growth": postgresql.growth,
    "start": scale.start,
    "commands": commands.run,
    "scale": scale.cost,
    "memory": scale.memory,
    "query": query.run,
    "lookup": lookup.run,
    "blind": blind_signing.run,
    "delegation": delegation.run,
    "hidden": hidden_login.run,
    "community": communities.run,
    "logs": backflow.speed,
    "timing": backflow.timing,
    "estimate": backflow.estimate,
    "rekey": rekey.run,
    "mirrors": mirrors.run,
    "outages": outages.run,
    "two-operators": two_operators.run,
}
WHEN_NAMED = {"rekey-large": rekey.run_large}

results = []
for name in sys.argv[1:] or BENCHMARKS:
    with tempfile.TemporaryDirectory() as folder:
        results.append((BENCHMARKS | WHEN_NAMED)[name](Path(folder)))
sys.exit(not all(results))
