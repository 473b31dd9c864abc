"""Metadata files that the operator has put on disk, and so trusts."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from satosa_plugins.errors import ConfigError, Fault, logger
from satosa_plugins.saml.metadata_reader import read_metadata
from satosa_plugins.saml.peers import Peer, Peers
from satosa_plugins.site.allocator import give_back_free_memory
from satosa_plugins.site.files import decode, marked_encoding, read_bytes

MAX_METADATA_BYTES = 2**30

# Applies the operator's exceptions to a peer, or leaves it out.
Admit = Callable[[Peer], Peer | None]

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding=["']([\w.-]+)""")


def metadata_files(sources: Iterable[Path]) -> Iterator[Path]:
    """Each source is a file, or a folder whose *.xml count."""
    for source in sources:
        if source.is_dir():
            # Hidden files are what editors and macOS leave behind.
            yield from sorted(source.glob("[!.]*.[xX][mM][lL]"))
        else:
            yield source


def file_stamps(sources: Iterable[Path]) -> dict[Path, object]:
    """A file's stamp changes when it is written."""
    found = ((file, file.exists() and file.stat()) for file in metadata_files(sources))
    return {file: stat and (stat.st_ctime_ns, stat.st_size) for file, stat in found}


class MetadataFiles:
    """The peers in some files. A file that breaks later counts as it last was."""

    def __init__(self, sources: Sequence[Path], admit: Admit) -> None:
        self._sources, self._admit = sources, admit
        self.stamps = file_stamps(sources)
        self._contents = {file: list(read_metadata_file(file)) for file in self.stamps}
        self.peers = self._merged()

    def reload(self) -> None:
        stamps = file_stamps(self._sources)
        if stamps == self.stamps:
            return
        self._contents = {
            file: self._contents[file] if stamp == self.stamps.get(file) else self._reread(file)
            for file, stamp in stamps.items()
        }
        self.peers, self.stamps = self._merged(), stamps
        give_back_free_memory()

    def _reread(self, file: Path) -> list[Peer | Fault]:
        found = list(read_metadata_file(file))
        faults = [each for each in found if isinstance(each, Fault)]
        for fault in faults:
            logger.warning("%s", fault)
        if any(fault.severity == "error" for fault in faults):
            logger.error("%s was not reloaded; its last good content stands", file)
            return self._contents.get(file, [])
        return found

    def _merged(self) -> Peers:
        peers = Peers()
        for found in chain.from_iterable(self._contents.values()):
            if isinstance(found, Fault):
                peers.faults.append(found)
            elif admitted := self._admit(found):
                peers.add(admitted)
        return peers


def read_metadata_file(path: Path) -> Iterator[Peer | Fault]:
    """Faults are yielded, not raised, so that one pass finds those of every file."""
    try:
        yield from read_metadata(as_utf8(path, read_bytes(path, MAX_METADATA_BYTES)), str(path))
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


def as_utf8(path: Path, data: bytes) -> bytes:
    # An editor that changes the encoding leaves the declaration as it was, so the bytes decide.
    match = _DECLARED_ENCODING.match(data[:256])
    declared = match[1].decode().lower() if match else "utf-8"
    unmarked = "utf-8" if declared.startswith("utf") else declared
    if marked_encoding(data) or unmarked != "utf-8":
        data = decode(path, data, unmarked).encode()
    return data.lstrip()
