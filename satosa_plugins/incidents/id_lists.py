"""Lists of IDs, as text or as a spreadsheet saves them. Errors name a line, never a value."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.incidents.pasted import ID_LIKE, hashed_id_in
from satosa_plugins.site.files import decode, read_bytes

MAX_LIST_BYTES = 64 * 2**20


def read_hashed_ids(path: Path, encoding: str | None = None) -> list[str]:
    """Every hashedID in any column. Lines above the first may be titles; none below is skipped."""
    found: list[str] = []
    for line, cells in _rows(path, encoding):
        ids = [each for cell in cells for each in _hashed_ids_in(cell)]
        if None in ids or (found and not ids):
            raise _fault(path, line, "there is no whole hashedID here", "Correct or remove it.")
        found += filter(None, ids)
    return _distinct(path, found)


def read_upstream_ids(path: Path, column: str | None, encoding: str | None = None) -> list[str]:
    """One column, by its heading or number. The others may hold names, so they stay here."""
    rows = list(_rows(path, encoding))
    used = {index for _, cells in rows for index, cell in enumerate(cells) if cell}
    if column is None:
        if len(used) > 1:
            raise _fault(path, None, "it has several columns", "Choose one with --column.")
        index = min(used, default=0)
    elif column.isdecimal() and int(column) > 0:
        index = int(column) - 1
    else:
        index, rows = _under_heading(path, rows, column)
    return _distinct(path, [cells[index] for _, cells in rows if any(cells[index : index + 1])])


def _hashed_ids_in(cell: str) -> list[str | None]:
    """None for each word that looks like a damaged one."""
    if whole := hashed_id_in(cell):
        return [whole]
    return [hashed_id_in(word) for word in re.split(r"[\s,;]+", cell) if ID_LIKE.search(word)]


def _under_heading(
    path: Path, rows: list[tuple[int, list[str]]], heading: str
) -> tuple[int, list[tuple[int, list[str]]]]:
    for position, (_, cells) in enumerate(rows):
        folded = [cell.casefold() for cell in cells]
        if heading.casefold() in folded:
            return folded.index(heading.casefold()), rows[position + 1 :]
    raise _fault(path, None, f"no column is headed {heading}", "Give its heading or number.")


def _rows(path: Path, encoding: str | None) -> Iterator[tuple[int, list[str]]]:
    text = _text(path, encoding).removesuffix("\x1a")
    stated = re.match(r"sep=(.)\r?\n", text)
    lines = text.splitlines()
    # The delimiter is the one on most lines; a comma in a remark is on few.
    delimiter = stated[1] if stated else max("\t;,", key=lambda d: sum(d in each for each in lines))
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and not (stated and reader.line_num == 1):
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error:
        raise _fault(path, reader.line_num, "not valid CSV", "Check its quotation marks.") from None


def _text(path: Path, encoding: str | None) -> str:
    data = read_bytes(path, MAX_LIST_BYTES)
    try:
        return decode(path, data, encoding or "utf-8")
    except ConfigError:
        if encoding:
            raise
    try:
        return data.decode("cp932")
    except UnicodeDecodeError:
        raise _fault(path, None, "not UTF-8, UTF-16 or Shift_JIS", "Give --encoding.") from None


def _distinct(path: Path, ids: list[str]) -> list[str]:
    if not ids:
        raise _fault(path, None, "it holds no ID", "Check that it is the right file.")
    return list(dict.fromkeys(ids))


def _fault(path: Path, line: int | None, problem: str, remedy: str) -> ConfigError:
    return ConfigError(Fault(str(path), f"line {line}" if line else "", problem, remedy))
