"""Debian's PostgreSQL, run from a private folder."""

import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from tests.support.processes import free_port


class PostgreSQL:
    def __init__(self, folder):
        installed = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        if not installed:
            pytest.skip("needs Debian's postgresql")
        self.bin, self.folder, self.port = installed[-1], folder, free_port()
        self.numbers = itertools.count()
        # It refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(folder, self.user)
        self.run("initdb", "--no-sync", "--auth=trust", "--username=ap", "--encoding=UTF8")

    @classmethod
    @contextmanager
    def started(cls):
        with tempfile.TemporaryDirectory() as folder:
            server = cls(Path(folder))
            server.start()
            try:
                yield server
            finally:
                server.crash()

    def run(self, program, *arguments):
        command = [self.bin / program, "-D", self.folder / "data", *arguments]
        done = subprocess.run(command, user=self.user, cwd=self.folder, capture_output=True)
        assert done.returncode == 0, done.stderr

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -N 300"
        self.run("pg_ctl", "start", "--wait", "-l", self.folder / "log", "-o", options)

    def crash(self):
        self.run("pg_ctl", "stop", "--mode=immediate")

    def new_database(self):
        server, name = f"postgresql://ap@127.0.0.1:{self.port}", f"site{next(self.numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"
