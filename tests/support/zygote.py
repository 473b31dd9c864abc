"""Starts `python -m MODULE` as a fork of one process that has done the imports already.

The tests start hundreds of servers and commands, and importing is nine tenths of a start's cost.
Each is still a process of its own, in its own session. The tests of installing and start-up use a
fresh Python, and so do the benchmarks.
"""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

_PRELOADED = (
    *("satosa_plugins.cli.site", "satosa_plugins.server.runner", "satosa.proxy_server"),
    *("satosa_plugins.backends.saml", "satosa_plugins.backends.anonymous_idp"),
    *("satosa_plugins.frontends.incidents", "satosa_plugins.frontends.status"),
    *("satosa_plugins.frontends.proxy_idp", "satosa_plugins.frontends.blind_signature_service"),
    *("satosa_plugins.micro_services.hashed_id", "satosa_plugins.storage.postgresql"),
    *("satosa.backends.saml2", "satosa.frontends.saml2", "gunicorn.app.wsgiapp"),
)
_one_at_a_time = threading.Lock()


@cache
def _zygote(source):
    """`source` is the folder that has the package: this checkout, or a release."""
    pipe, env = (
        subprocess.PIPE,
        os.environ | {"PYTHONPATH": f"{source}:{Path(__file__).parents[2]}"},
    )
    command = [sys.executable, "-P", __file__]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=env, text=True)


class Forked:
    """As much of a `Popen` as the tests use."""

    def __init__(self, source, arguments, log, env, cwd, errors=None):
        self._zygote, self.returncode = _zygote(source), None
        logs = [str(log), str(errors or log)]
        self.pid = self._ask(arguments=arguments, logs=logs, env=env, cwd=str(cwd))

    def poll(self):
        if self.returncode is None:
            self.returncode = self._ask(poll=self.pid)
        return self.returncode

    def wait(self, timeout=600):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("a forked server", timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _ask(self, **request):
        with _one_at_a_time:
            print(json.dumps(request), file=self._zygote.stdin, flush=True)
            return json.loads(self._zygote.stdout.readline())


def _answer_until_forked():
    """Returns the request in the new process. The zygote ends with the tests that started it."""
    while line := sys.stdin.readline():
        request = json.loads(line)
        if "poll" in request:
            pid, status = os.waitpid(request["poll"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if pid else None
        elif not (answer := os.fork()):
            return request
        print(json.dumps(answer), flush=True)
    sys.exit()


def _become(arguments, logs, env, cwd):
    os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for stream, log in enumerate(logs, 1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), stream)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = arguments
    runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    gc.disable()
    for name in _PRELOADED:
        # A release lacks the later ones.
        with suppress(ModuleNotFoundError):
            import_module(name)
    import_module("tests.support.quick").cut_corners()
    gc.freeze()
    gc.enable()
    _become(**_answer_until_forked())
