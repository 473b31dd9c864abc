"""Sorting more lines than fit in memory."""

import heapq
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import IO

AT_ONCE = 250_000

_BATCH = 500

Dated = tuple[int, str]


def in_order(lines: Iterable[Dated], folder: Path) -> Iterator[Dated]:
    """Sorted runs wait in nameless files in `folder`."""
    remaining, runs = iter(lines), []
    with ExitStack() as stack:
        while len(run := sorted(islice(remaining, AT_ONCE))) == AT_ONCE:
            file = stack.enter_context(tempfile.TemporaryFile("w+", dir=folder))
            file.writelines(
                json.dumps(run[n : n + _BATCH]) + "\n" for n in range(0, AT_ONCE, _BATCH)
            )
            runs.append(_read_back(file))
        yield from heapq.merge(*runs, run)


def _read_back(file: IO[str]) -> Iterator[Dated]:
    file.seek(0)
    for batch in file:
        yield from map(tuple, json.loads(batch))
