"""One client's connection, which goes as far as it can without ever waiting for the client."""

import select
import socket
import ssl
import time
from enum import Enum
from wsgiref.types import WSGIApplication

from satosa_plugins.server.requests import BadRequest, RequestReader
from satosa_plugins.server.responses import Parts, bare_response, response_to

# For a whole request to arrive, and for a client to take any more of its response.
CLIENT_SECONDS = 30
IDLE_SECONDS = 2

# No less than a TLS record, so that OpenSSL keeps nothing back which a poll could not see.
_READ_BYTES = 32768
_READS_IN_A_TURN = 8


class Need(Enum):
    READ, WRITE, CLOSE = range(3)


class Connection:
    """`advance` says what it needs next. It may be closed once `deadline` has passed."""

    def __init__(self, client: socket.socket, reader: RequestReader) -> None:
        self.socket, self._reader = client, reader
        self.deadline = time.monotonic() + CLIENT_SECONDS
        self._unsent: Parts = []
        self._is_last = self._has_unread_input = self._is_draining = self._is_idle = False

    @property
    def is_in_use(self) -> bool:
        """Whether closing it would lose a request or a response."""
        is_reading = self._reader.is_mid_request and not self._is_last
        return bool(self._unsent or self._reader.ready or is_reading)

    def is_waiting_for_a_thread(self) -> bool:
        """Then its client is not to blame for the delay."""
        poll = select.poll()
        is_writing = self._unsent or self._reader.ready
        poll.register(self.socket, select.POLLOUT if is_writing else select.POLLIN)
        return bool(poll.poll(0))

    def advance(self, application: WSGIApplication, *, is_stopping: bool) -> Need:
        """Serves at most one request, so that other clients get their turn."""
        try:
            if self._is_draining:
                return Need.READ if self.socket.recv(_READ_BYTES) else Need.CLOSE
            if not self._unsent:
                if need := self._receive():
                    return need
                self._answer(application, is_stopping)
            return self._send()
        except (BlockingIOError, ssl.SSLWantReadError) as blocked:
            is_sending = self._unsent and isinstance(blocked, BlockingIOError)
            return Need.WRITE if is_sending else Need.READ
        except ssl.SSLWantWriteError:
            return Need.WRITE
        except OSError:
            return Need.CLOSE

    def close(self) -> None:
        self.socket.close()
        self._reader.close()

    def _receive(self) -> Need | None:
        """None once there is something to answer."""
        reader = self._reader
        for _ in range(_READS_IN_A_TURN):
            if reader.ready or reader.awaits_permission:
                break
            if not (data := self.socket.recv(_READ_BYTES)):
                return Need.CLOSE
            if self._is_idle:
                self._is_idle, self.deadline = False, time.monotonic() + CLIENT_SECONDS
            reader.feed(data)
        return None if reader.ready or reader.awaits_permission else Need.READ

    def _answer(self, application: WSGIApplication, is_stopping: bool) -> None:
        if not self._reader.ready:
            self._reader.awaits_permission = False
            self._unsent.append(b"HTTP/1.1 100 Continue\r\n\r\n")
            return
        request = self._reader.ready.pop(0)
        if isinstance(request, BadRequest):
            self._unsent += bare_response(request.status)
            self._is_last = self._has_unread_input = True
        else:
            keeps_alive = request.keeps_alive and not is_stopping
            self._unsent, self._is_last = response_to(request.environ, application, keeps_alive)
            self._has_unread_input = request.is_cut_short or self._has_begun_another

    @property
    def _has_begun_another(self) -> bool:
        return bool(self._reader.ready or self._reader.is_mid_request)

    def _send(self) -> Need:
        unsent = self._unsent
        while unsent:
            self.deadline = time.monotonic() + CLIENT_SECONDS
            sent = self.socket.send(unsent[0])
            if sent < len(unsent[0]):
                unsent[0] = memoryview(unsent[0])[sent:]
            else:
                del unsent[0]
        if self._is_last:
            return self._end()
        if not self._has_begun_another:
            self._is_idle, self.deadline = True, time.monotonic() + IDLE_SECONDS
        # A request that has arrived already makes no socket readable, but it is writable.
        return Need.WRITE if self._reader.ready or self._reader.awaits_permission else Need.READ

    def _end(self) -> Need:
        if not self._has_unread_input:
            return Need.CLOSE
        # Closing now would reset the connection, and the client would never see the response.
        self.socket.shutdown(socket.SHUT_WR)
        self._reader.ready.clear()
        self._is_draining, self.deadline = True, time.monotonic() + IDLE_SECONDS
        return Need.READ
