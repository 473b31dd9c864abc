"""Memory that was freed goes back to the system when a metadata file is reloaded."""

import ctypes
import platform
import subprocess
import sys

import pytest

from satosa_plugins.site.allocator import give_back_free_memory
from tests.support.peers import SP

# In a process of its own, whose heap no other test has shaped.
RELOAD_WITH_HOLES_IN_THE_HEAP = """
import resource, sys
from pathlib import Path
from satosa_plugins.site.local_metadata import MetadataFiles

def megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() >> 20

file = Path(sys.argv[1])
files = MetadataFiles([file], lambda peer: peer)
blocks = [b"x" * 50_000 for _ in range(1000)]
blocks = blocks[9::10]
before = megabytes()
file.write_text(file.read_text() + " ")
files.reload()
print(before - megabytes())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_reload_gives_back_what_was_freed_between_blocks_in_use(tmp_path):
    (file := tmp_path / "sp.xml").write_text(SP().metadata())
    command = [sys.executable, "-c", RELOAD_WITH_HOLES_IN_THE_HEAP, file]
    assert int(subprocess.check_output(command)) > 30


def test_another_c_library_is_left_alone(monkeypatch):
    opened = []
    monkeypatch.setattr(ctypes, "CDLL", opened.append)
    give_back_free_memory()
    assert opened == [None]
