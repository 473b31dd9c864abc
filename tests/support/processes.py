"""Servers that a test starts on loopback and ends again."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from werkzeug.serving import WSGIRequestHandler, make_server

from tests.support.zygote import Forked

REPOSITORY = Path(__file__).parents[2]
SHARED_DATA = REPOSITORY.parent / "shared" / "data"


def free_port(host="127.0.0.1"):
    with socket.socket() as probe:
        probe.bind((host, 0))
        return probe.getsockname()[1]


def program(name, package):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if not found:
        pytest.skip(f"needs Debian's {package}")
    return found


def node_script(script):
    """The command that runs one of the scripts beside npm's packages."""
    folder = REPOSITORY / "tests/interop/node"
    if not (folder / "node_modules").is_dir():
        pytest.skip("needs `npm ci --prefix tests/interop/node`")
    return [program("node", "nodejs"), folder / script]


def _accepts(address):
    # shibd has crashed on a connection that closed while it was starting.
    if isinstance(address, str):
        return Path(address).exists()
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0


def _logs_beside(log):
    return "".join(file.read_text() for file in {log, *log.parent.glob("*.log")})


def _started(command, log, env, cwd, forked_from):
    with log.open("ab") as output:
        if forked_from and "PYTEST_CURRENT_TEST" in env:
            return Forked(forked_from, command[2:], log.absolute(), env, cwd or Path.cwd())
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
            cwd=cwd,
            start_new_session=True,
        )


@contextmanager
def running(command, address, log, env=None, cwd=None, patience=60, forked_from=None):
    """`address` is a (host, port) or a Unix socket's path, which shows that it is up."""
    process = _started([*map(str, command)], log, {**os.environ, **(env or {})}, cwd, forked_from)
    try:
        deadline = time.monotonic() + patience
        while not _accepts(address):
            assert process.poll() is None, f"{command[0]} ended:\n{_logs_beside(log)}"
            assert time.monotonic() < deadline, f"{command[0]} did not start:\n{log.read_text()}"
            time.sleep(0.05)
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        # The group is the one that this process was started in, and holds only its children.
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        # A killed worker holds the port a little longer, and would pass for the next server.
        deadline = time.monotonic() + 5
        while not isinstance(address, str) and _accepts(address) and time.monotonic() < deadline:
            time.sleep(0.05)


class _Quiet(WSGIRequestHandler):
    def log_request(self, *_):
        pass


@contextmanager
def on_loopback(application, port=0, host="127.0.0.1"):
    """Serves a WSGI application from threads of this process."""
    server = make_server(host, port, application, True, request_handler=_Quiet)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield f"http://{host}:{server.port}"
    finally:
        server.shutdown()


def serve(folder, port, *options, host="127.0.0.1", patience=60):
    command = [sys.executable, "-m", "satosa_plugins", "serve", folder, "--bind", f"{host}:{port}"]
    log = folder / "server.log"
    return running(
        [*command, *options], (host, port), log, patience=patience, forked_from=REPOSITORY
    )


def workers_of(server):
    children = Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text()
    return [int(each) for each in children.split()]


def plain_satosa(folder, port, *options, env=None):
    command = [sys.executable, "-m", "gunicorn", "satosa.wsgi:app", "--no-control-socket"]
    command += ["--bind", f"127.0.0.1:{port}", "--chdir", folder, *options]
    return running(
        command, ("127.0.0.1", port), folder / "server.log", env, folder, forked_from=REPOSITORY
    )
