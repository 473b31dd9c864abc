"""Moves a worker's memory into huge pages, on Linux 6.1 and later.

A login touches some 2,000 scattered pages, and in a virtual machine each is slow to find. The price
is that the worker no longer shares this memory with the others.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# A site with more holds large documents, which its workers are meant to share.
MAX_BYTES = 96 << 20

_SETTINGS = Path("/sys/kernel/mm/transparent_hugepage")
_MADV_COLLAPSE = 25


def use_huge_pages() -> None:
    """Before any thread starts, whose stack would count too. Where it cannot, it does nothing."""
    with suppress(OSError, ImportError):
        # Python can be built without it.
        import ctypes

        # The kernel would do it even so.
        if "[never]" in (_SETTINGS / "enabled").read_text():
            return
        size = int((_SETTINGS / "hpage_pmd_size").read_text())
        starts = [*whole_pages_in(Path("/proc/self/maps").read_text(errors="replace"), size)]
        if len(starts) * size <= MAX_BYTES:
            advise = ctypes.CDLL(None).madvise
            for start in starts:
                advise(ctypes.c_void_p(start), ctypes.c_size_t(size), _MADV_COLLAPSE)


def whole_pages_in(maps: str, size: int) -> Iterator[int]:
    """Where each starts that lies within the process's own heaps."""
    for line in maps.splitlines():
        addresses, access, _, _, _, *name = line.split()
        if access == "rw-p" and name in ([], ["[heap]"]):
            start, end = (int(each, 16) for each in addresses.split("-"))
            yield from range(start + -start % size, end - size + 1, size)
