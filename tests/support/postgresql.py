"""Debian's PostgreSQL and PgBouncer, run from a private folder."""

import itertools
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path

import psycopg
import pytest

from satosa_plugins.storage.database import Database
from tests.support.processes import free_port, program, running
from tests.support.publisher import eventually


class PostgreSQL:
    def __init__(self, folder, primary=None):
        installed = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        if not installed:
            pytest.skip("needs Debian's postgresql")
        self.bin, self.folder, self.port = installed[-1], folder, free_port()
        self.numbers, self.is_running = itertools.count(), False
        # It refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(folder, self.user)
        if primary:
            copying = "--no-sync", "--checkpoint=fast", "--write-recovery-conf"
            self.run("pg_basebackup", "--dbname", primary.url("postgres"), *copying)
        else:
            self.run("initdb", "--no-sync", "--auth=trust", "--username=ap", "--encoding=UTF8")

    @classmethod
    @contextmanager
    def started(cls, primary=None):
        with tempfile.TemporaryDirectory() as folder:
            server = cls(Path(folder), primary)
            server.start()
            try:
                yield server
            finally:
                if server.is_running:
                    server.crash()

    def run(self, program, *arguments):
        command = [self.bin / program, "-D", self.folder / "data", *arguments]
        done = subprocess.run(command, user=self.user, cwd=self.folder, capture_output=True)
        assert done.returncode == 0, done.stderr

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -N 300"
        self.run("pg_ctl", "start", "--wait", "-l", self.folder / "log", "-o", options)
        self.is_running = True

    def crash(self):
        self.run("pg_ctl", "stop", "--mode=immediate")
        self.is_running = False

    def promote(self):
        self.run("pg_ctl", "promote", "--wait")

    def url(self, database):
        return f"postgresql://ap@127.0.0.1:{self.port}/{database}"

    def sql(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def new_database(self, template="template1"):
        name = f"site{next(self.numbers)}"
        self.sql(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    def new_copy_of(self, file):
        """Of a current SQLite database. Far quicker than `database move`, which migrates anew."""
        url = self.new_database(self._migrated)
        with closing(sqlite3.connect(file)) as source, psycopg.connect(url) as target:
            tables = (
                "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'alembic%'"
            )
            for (table,) in source.execute(tables).fetchall():
                for row in source.execute(f"SELECT * FROM {table}"):
                    target.execute(
                        f"INSERT INTO {table} VALUES ({','.join(['%s'] * len(row))})", row
                    )
        return url

    @cached_property
    def _migrated(self):
        url = self.new_database()
        database = Database(url)
        database.create()
        database.close()
        return url.rpartition("/")[2]

    @contextmanager
    def synchronous_standby(self):
        with self.started(primary=self) as standby:
            self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
            self.sql("SELECT pg_reload_conf()")
            state = "SELECT sync_state FROM pg_stat_replication"
            eventually(lambda: self.sql(state) == [("sync",)], 60)
            yield standby

    @contextmanager
    def pgbouncer(self):
        """Gives its port. It pools transactions, and is otherwise on its defaults."""
        port, users, settings = free_port(), self.folder / "users.txt", self.folder / "bouncer.ini"
        users.write_text('"ap" ""\n')
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n"
            f"[pgbouncer]\npool_mode = transaction\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n"
            f"unix_socket_dir =\nauth_type = trust\nauth_file = {users}\n"
        )
        as_user = ["--user", self.user] if self.user else []
        command = [program("pgbouncer", "pgbouncer"), *as_user, settings]
        with running(command, ("127.0.0.1", port), self.folder / "bouncer.log"):
            yield port
