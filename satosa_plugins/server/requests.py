"""Turns the bytes that a client sends into whole WSGI requests. llhttp does the parsing.

Rules:
- The application is called only when a request has arrived in full, so it never waits for a client.
- A body over the limit is not collected. The application gets the request at once, to refuse it in
  its own words, and the connection is then closed.
- A header with an underscore in its name is dropped, as WSGI could not tell it from the one with a
  hyphen that a front has set. So are trailers.
"""

from functools import lru_cache
from http import HTTPStatus
from io import BytesIO
from urllib.parse import unquote_to_bytes
from wsgiref.types import WSGIEnvironment

import httptools

from satosa_plugins.plain_data import PlainData

MAX_LINE_BYTES = 8190
MAX_HEADERS = 100
MAX_HEAD_BYTES = 65536
# Sent before any is answered. A parsed request takes some 40 times the room of a short raw one.
MAX_PIPELINED = 16

_PROTOCOLS = {"1.0": "HTTP/1.0", "1.1": "HTTP/1.1"}
_UNPREFIXED = {"HTTP_CONTENT_TYPE": "CONTENT_TYPE", "HTTP_CONTENT_LENGTH": "CONTENT_LENGTH"}


class BadRequest(Exception):
    """It is not HTTP that we take. Nothing more can be read from the connection."""

    def __init__(self, status: HTTPStatus = HTTPStatus.BAD_REQUEST) -> None:
        self.status = status


class Request(PlainData, frozen=True):
    environ: WSGIEnvironment
    keeps_alive: bool
    # The client may still be sending a body that was too long.
    is_cut_short: bool = False


class RequestReader:
    """For one connection. `feed` it, and take what is `ready`. The `on_` methods are llhttp's."""

    # Else the parser would raise and catch an AttributeError for each, at every connection.
    on_chunk_header = on_chunk_complete = None

    def __init__(self, common: WSGIEnvironment, max_body_bytes: int) -> None:
        self.ready: list[Request | BadRequest] = []
        self.is_mid_request = self.awaits_permission = False
        self._common, self._max_body_bytes = common, max_body_bytes
        self._parser = httptools.HttpRequestParser(self)
        self._environ: WSGIEnvironment | None = None
        self._bytes_fed = 0

    def feed(self, data: bytes) -> None:
        try:
            self._parse(data)
        except httptools.HttpParserError as error:
            cause = error.__context__
            if isinstance(cause, _BodyTooLong):
                self.ready.append(cause.request)
            else:
                self.ready.append(cause if isinstance(cause, BadRequest) else BadRequest())
        except BadRequest as refusal:
            self.ready.append(refusal)

    def close(self) -> None:
        """The parser refers back to us, which would leave both to the garbage collector."""
        del self._parser

    def _parse(self, data: bytes) -> None:
        self._bytes_fed += len(data)
        while True:
            try:
                self._parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                data = self._head_without_upgrade() + data[upgrade.args[0] :]
                self._parser = httptools.HttpRequestParser(self)
        # An unfinished header, trailer or chunk extension reaches no callback that could count it.
        room = MAX_HEAD_BYTES + (2 * self._max_body_bytes if self._environ else 0)
        if self._bytes_fed > room:
            raise BadRequest(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)

    def _head_without_upgrade(self) -> bytes:
        """Java's client offers HTTP/2 with each POST. llhttp then skips the body, so start anew."""
        method, version = self._parser.get_method(), self._parser.get_http_version().encode()
        lines = [b"%s: %s\r\n" % each for each in self._headers if each[0].lower() != b"upgrade"]
        if method == b"CONNECT" or len(lines) == len(self._headers):
            raise BadRequest
        return b"%s %s HTTP/%s\r\n%s\r\n" % (method, self._target, version, b"".join(lines))

    def on_message_begin(self) -> None:
        if len(self.ready) >= MAX_PIPELINED:
            raise BadRequest(HTTPStatus.TOO_MANY_REQUESTS)
        self.is_mid_request, self._environ, self._target = True, None, b""
        self._headers: list[tuple[bytes, bytes]] = []
        self._body = BytesIO()

    def on_url(self, part: bytes) -> None:
        self._target += part
        if len(self._target) > MAX_LINE_BYTES:
            raise BadRequest(HTTPStatus.REQUEST_URI_TOO_LONG)

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name, value))
        if len(self._headers) > MAX_HEADERS or len(name) + len(value) > MAX_LINE_BYTES:
            raise BadRequest(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)

    def on_headers_complete(self) -> None:
        if self._parser.should_upgrade():
            return
        self._environ = environ = self._new_environ()
        if environ.get("HTTP_TRANSFER_ENCODING", "chunked").lower() != "chunked":
            raise BadRequest(HTTPStatus.NOT_IMPLEMENTED)
        if int(environ.get("CONTENT_LENGTH", 0)) > self._max_body_bytes:
            raise _BodyTooLong(self._request(environ, is_cut_short=True))
        if "HTTP_EXPECT" in environ and environ["SERVER_PROTOCOL"] == "HTTP/1.1":
            self.awaits_permission = environ["HTTP_EXPECT"].lower() == "100-continue"

    def on_body(self, part: bytes) -> None:
        self._body.write(part)
        if self._environ and self._body.tell() > self._max_body_bytes:
            raise _BodyTooLong(self._request(self._environ, is_cut_short=True))

    def on_message_complete(self) -> None:
        if self._environ:
            self.ready.append(self._request(self._environ))
        self.is_mid_request = self.awaits_permission = False
        self._environ, self._bytes_fed = None, 0

    def _request(self, environ: WSGIEnvironment, *, is_cut_short: bool = False) -> Request:
        self._body.seek(0)
        is_current = environ["SERVER_PROTOCOL"] == "HTTP/1.1"
        keeps_alive = is_current and not is_cut_short and self._parser.should_keep_alive()
        return Request(environ, keeps_alive, is_cut_short)

    def _new_environ(self) -> WSGIEnvironment:
        protocol = _PROTOCOLS.get(self._parser.get_http_version())
        if protocol is None:
            raise BadRequest(HTTPStatus.HTTP_VERSION_NOT_SUPPORTED)
        environ = self._common.copy()
        environ["PATH_INFO"], environ["QUERY_STRING"] = _path_and_query(self._target)
        environ["REQUEST_METHOD"] = self._parser.get_method().decode()
        environ["SERVER_PROTOCOL"], environ["wsgi.input"] = protocol, self._body
        for name, raw in self._headers:
            if key := _key_for(name):
                value = raw.strip(b" \t").decode("latin-1")
                if key in environ:
                    value = environ[key] + ("; " if key == "HTTP_COOKIE" else ",") + value
                environ[key] = value
        return environ


def _path_and_query(target: bytes) -> tuple[str, str]:
    path, _, query = (text := target.decode("latin-1")).partition("?")
    if text[:1] == "/" and "#" not in text and "%" not in path:
        return path, query
    url = httptools.parse_url(target)
    decoded = unquote_to_bytes(url.path or b"/")
    return decoded.decode("latin-1"), (url.query or b"").decode("latin-1")


@lru_cache(maxsize=128)
def _key_for(header: bytes) -> str | None:
    key = "HTTP_" + header.decode("latin-1").upper().replace("-", "_")
    return None if b"_" in header else _UNPREFIXED.get(key, key)


class _BodyTooLong(Exception):
    """Stops the parser."""

    def __init__(self, request: Request) -> None:
        self.request = request
