"""A log file as lines of text, however it was compressed and encoded."""

import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from satosa_plugins.site.files import marked_encoding

MAX_LINE_LENGTH = 65_536
# Stands at the start of a line that is undecodable or too long, or where a file is cut off.
DAMAGED = "\ufffd"

Progress = Callable[[int], object]

_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_REPORT_EVERY = 20_000


def lines_of(path: Path, encoding: str | None, progress: Progress) -> Iterator[str]:
    """Trimmed at their ends. `progress` is told how many further bytes have been read."""
    with path.open("rb") as raw:
        reported = 0
        try:
            for number, line in enumerate(_decoded(raw, encoding), 1):
                yield line
                if number % _REPORT_EVERY == 0:
                    progress(raw.tell() - reported)
                    reported = raw.tell()
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError):
            yield DAMAGED
        progress(path.stat().st_size - reported)


def _decoded(raw: io.BufferedReader, encoding: str | None) -> Iterator[str]:
    stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
    encoding = marked_encoding(stream.peek(4)[:4]) or encoding
    errors = "replace" if encoding else "surrogateescape"
    text = io.TextIOWrapper(stream, encoding or "utf-8", errors)
    try:
        while line := text.readline(MAX_LINE_LENGTH + 1):
            if len(line) > MAX_LINE_LENGTH and not line.endswith("\n"):
                line = DAMAGED + _skip_rest(text, line)
            line = line.rstrip(" \n")
            yield line if line.isascii() else _mended(line)
    finally:
        text.detach()


def _skip_rest(text: IO[str], start: str) -> str:
    while (rest := text.readline(MAX_LINE_LENGTH)) and not rest.endswith("\n"):
        pass
    return start[:200]


def _mended(line: str) -> str:
    """Each line on its own, as one log can have had several writers."""
    if _ESCAPED_BYTE.search(line):
        line = line.encode(errors="surrogateescape").decode("cp932", "replace")
    return DAMAGED + line if DAMAGED in line else line.removeprefix("\ufeff")
