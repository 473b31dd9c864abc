"""Metadata files that the operator has put on disk, and so trusts."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.saml.metadata_reader import read_metadata
from satosa_plugins.saml.peers import Peer, Peers
from satosa_plugins.site.files import decode, marked_encoding, read_bytes

MAX_METADATA_BYTES = 2**30

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding=["']([\w.-]+)""")


def metadata_files(sources: Iterable[Path]) -> Iterator[Path]:
    """Each source is a file, or a folder whose *.xml count."""
    for source in sources:
        if source.is_dir():
            # Hidden files are what editors and macOS leave behind.
            yield from sorted(source.glob("[!.]*.[xX][mM][lL]"))
        else:
            yield source


def file_stamps(sources: Iterable[Path]) -> tuple[object, ...]:
    """Changes when a file is added, removed or written."""
    found = ((file, file.exists() and file.stat()) for file in metadata_files(sources))
    return tuple((file, stat and (stat.st_ctime_ns, stat.st_size)) for file, stat in found)


def read_metadata_file(path: Path) -> Iterator[Peer | Fault]:
    """Faults are yielded, not raised, so that one pass finds those of every file."""
    try:
        yield from read_metadata(_as_utf8(path, read_bytes(path, MAX_METADATA_BYTES)), str(path))
    except ConfigError as error:
        yield from error.faults


def trusted_peers(*paths: Path) -> Peers:
    """For a party that has files of metadata and no site."""
    peers = Peers()
    for found in chain.from_iterable(map(read_metadata_file, paths)):
        if not isinstance(found, Fault):
            peers.add(found)
        elif found.severity == "error":
            raise ConfigError(found)
    return peers


def _as_utf8(path: Path, data: bytes) -> bytes:
    # An editor that changes the encoding leaves the declaration as it was, so the bytes decide.
    match = _DECLARED_ENCODING.match(data[:256])
    declared = match[1].decode().lower() if match else "utf-8"
    unmarked = "utf-8" if declared.startswith("utf") else declared
    if marked_encoding(data) or unmarked != "utf-8":
        data = decode(path, data, unmarked).encode()
    return data.lstrip()
