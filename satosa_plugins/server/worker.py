"""A gunicorn worker for Linux, in which no thread waits for a client or hands a request over.

gunicorn's own threaded worker passes each request between threads, and a client that sends slowly
holds one of them. Here:
- Every free thread waits on one epoll, and serves what it is woken for by itself. Linux wakes the
  thread that waited last, so the others run only while that one is held up, as by the database.
- A connection that needs more from its client is parked in the epoll, and holds no thread.
- A parked connection is closed at its deadline, or earlier to make room for a new one.
- Linux wakes one worker for a new connection. One that is busy goes to the back of the queue.
- A thread accepts only the connection that it will serve, so a burst is shared by all workers.
- A thread that holds too many of strangers' XML names gives way to a new one, which frees them.
"""

import os
import resource
import select
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, cast
from wsgiref.types import StartResponse, WSGIEnvironment

from gunicorn.workers.base import Worker

from satosa_plugins.errors import as_refusal
from satosa_plugins.saml import xml
from satosa_plugins.server.connection import IDLE_SECONDS, Connection, Need
from satosa_plugins.server.requests import RequestReader

MAX_CONNECTIONS = 1000
MAX_BYTES_KEPT = 1_000_000

_NEW_CONNECTIONS = select.EPOLLIN | select.EPOLLET | select.EPOLLEXCLUSIVE
_IGNORING_FAILURE = suppress(OSError)
_TICK = 1.0
_STOPPING_TICK = 0.05


class PollingWorker(Worker):  # type: ignore[misc]
    """gunicorn's master runs it. Its `app` has `max_body_bytes` and `start_thread`."""

    def run(self) -> None:
        self._set_up()
        pause: Callable[[float], object] = partial(self._take_a_turn, self._backlog())
        # A single thread is the main one, so the master can tell if a request hangs.
        if self.cfg.threads > 1:
            pause = self._sleep
            for _ in range(self.cfg.threads):
                self._start_a_thread()
        else:
            self.app.start_thread()
        while self.alive and self.ppid == os.getppid():
            self._keep_house()
            pause(_TICK)
        self._stop(pause)

    def _set_up(self) -> None:
        (listener,) = self.sockets
        self._listener: socket.socket = listener.sock
        self._listener.setblocking(False)
        self._family, self._threads = int(self._listener.family), self.cfg.threads
        # A connection wakes us only once its first bytes are here.
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, 1)
        self._epoll, self._lock = select.epoll(), threading.Lock()
        self._open: set[Connection] = set()
        self._answering: set[int] = set()
        self._accepting: set[select.poll] = set()
        self._parked: dict[int, Connection] = {}
        self._is_listening, self._house_kept = True, 0.0
        # Half of the files that we may open are left to the application.
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._room = min(MAX_CONNECTIONS, files // 2)
        self._listener_fd = self._listener.fileno()
        self._epoll.register(self._listener_fd, _NEW_CONNECTIONS)
        host, port = self._listener.getsockname()[:2]
        self._environ = {
            "SCRIPT_NAME": "",
            "SERVER_NAME": host,
            "SERVER_PORT": str(port),
            "wsgi.version": (1, 0),
            "wsgi.url_scheme": "https" if self.cfg.is_ssl else "http",
            "wsgi.errors": sys.stderr,
            "wsgi.input_terminated": True,
            "wsgi.multithread": self.cfg.threads > 1,
            "wsgi.multiprocess": True,
            "wsgi.run_once": False,
        }
        self._tls = self.cfg.ssl_context if self.cfg.is_ssl else None

    def _sleep(self, seconds: float) -> None:
        """A signal ends it, by writing to the pipe."""
        if select.select([self.PIPE[0]], [], [], seconds)[0]:
            os.read(self.PIPE[0], 4096)

    def _start_a_thread(self) -> None:
        threading.Thread(target=self._take_turns, name="serving", daemon=True).start()

    def _take_turns(self) -> None:
        try:
            self.app.start_thread()
            backlog = self._backlog()
            while xml.bytes_kept_by_this_thread() < MAX_BYTES_KEPT:
                self._take_a_turn(backlog, None)
            self._start_a_thread()
        except BaseException:
            # Rather than go on with fewer threads, have the master start a new worker.
            self.alive = False
            raise

    def _backlog(self) -> select.poll:
        """Tells whether connections are waiting to be accepted. Each thread needs its own."""
        backlog = select.poll()
        if (fd := self._listener_fd) >= 0:
            backlog.register(fd, select.POLLIN)
        return backlog

    def _take_a_turn(self, backlog: select.poll, timeout: float | None) -> None:
        for fd, _ in self._epoll.poll(timeout, 1):
            if is_new := fd == self._listener_fd:
                connection = self._accept_one(backlog)
            else:
                with self._lock:
                    connection = self._parked.pop(fd, None)
            if connection:
                self._serve(connection, is_new=is_new)

    def _serve(self, connection: Connection, *, is_new: bool) -> None:
        try:
            need = connection.advance(self._application, is_stopping=not self.alive)
        except Exception as error:
            as_refusal(error).log()
            need = Need.CLOSE
        # A client that sends without pause is never parked for long enough to be found late.
        if need is Need.CLOSE or connection.deadline < time.monotonic():
            self._close(connection)
        else:
            self._park(connection, need, is_new=is_new)

    def _application(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        self._answering.add(thread := threading.get_ident())
        try:
            body: Iterable[bytes] = self.wsgi(environ, start)
        finally:
            self._answering.remove(thread)
        return body

    def _accept_one(self, backlog: select.poll) -> Connection | None:
        # Until it is in `_open`, only this tells `_stop` that a client has been taken on.
        self._accepting.add(backlog)
        try:
            connection = self._accept()
        finally:
            self._accepting.remove(backlog)
        has_more = connection is not None and backlog.poll(0)
        if has_more or self._answering or len(self._open) > self._threads:
            self._queue_again()
        return connection

    def _accept(self) -> Connection | None:
        if len(self._open) > self._room:
            self._make_room()
        while True:
            try:
                # `accept` would wrap it in Python, which costs more than the system call.
                fd, address = self._listener._accept()  # type: ignore[attr-defined]
            except OSError:
                # Unless it is that no one is waiting, housekeeping brings us back within a tick.
                return None
            kind = socket.socket if self._tls else socket.SocketType
            client = cast(socket.socket, kind(self._family, socket.SOCK_STREAM, 0, fd))
            try:
                return self._connection(client, address)
            except OSError:
                client.close()

    def _connection(self, client: socket.socket, address: Any) -> Connection:
        client.setblocking(False)
        if self._tls:
            # The first reads do the handshake.
            context = self._tls(self.cfg, None)
            client = context.wrap_socket(client, server_side=True, do_handshake_on_connect=False)
        common = {
            **self._environ,
            "REMOTE_ADDR": address[0],
            "REMOTE_PORT": str(address[1]),
            "gunicorn.socket": client,
        }
        connection = Connection(client, RequestReader(common, self.app.max_body_bytes))
        self._open.add(connection)
        return connection

    def _park(self, connection: Connection, need: Need, *, is_new: bool) -> None:
        fd = connection.socket.fileno()
        events = select.EPOLLONESHOT | (select.EPOLLIN if need is Need.READ else select.EPOLLOUT)
        with self._lock:
            self._parked[fd] = connection
            (self._epoll.register if is_new else self._epoll.modify)(fd, events)

    def _close(self, connection: Connection) -> None:
        self._open.discard(connection)
        with _IGNORING_FAILURE:
            connection.close()

    def _make_room(self) -> None:
        """At the cost of the connection that has been silent for longest."""
        with self._lock:
            if self._parked:
                self._close(self._parked.pop(next(iter(self._parked))))

    def _close_parked(self, is_due: Callable[[Connection], bool]) -> None:
        with self._lock:
            for fd in [fd for fd, each in self._parked.items() if is_due(each)]:
                if not self._parked[fd].is_waiting_for_a_thread():
                    self._close(self._parked.pop(fd))

    def _queue_again(self) -> None:
        """It also reports anew any connection that no worker has taken."""
        with self._lock:
            if self._is_listening:
                self._epoll.unregister(self._listener_fd)
                self._epoll.register(self._listener_fd, _NEW_CONNECTIONS)

    def _keep_house(self) -> None:
        if (now := time.monotonic()) >= self._house_kept + _TICK / 2:
            self._house_kept = now
            self.notify()
            self._close_parked(lambda each: each.deadline < now)
            # Only if needed, since a light load would then move to a worker whose caches are cold.
            if self._backlog().poll(0):
                self._queue_again()

    def _stop(self, pause: Callable[[float], object]) -> None:
        """Requests that have begun are finished. An idle client gets a moment to send its next."""
        self.alive, began = False, time.monotonic()
        with self._lock:
            self._is_listening = False
            self._epoll.unregister(self._listener_fd)
        while last := self._accept():
            self._park(last, Need.READ, is_new=True)
        self._listener.close()
        self._listener_fd = -1
        end = began + self.cfg.graceful_timeout
        while (self._accepting or self._open) and (now := time.monotonic()) < end:
            self._keep_house()
            if now > began + IDLE_SECONDS:
                self._close_parked(lambda each: not each.is_in_use)
            pause(_STOPPING_TICK)
