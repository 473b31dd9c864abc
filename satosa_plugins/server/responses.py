"""Calls a WSGI application, and turns its answer into the bytes of an HTTP response."""

import re
import time
from collections.abc import Callable, Iterable
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from satosa_plugins.errors import as_refusal

# We state these ourselves, so that they cannot disagree with what is sent.
_FRAMING = frozenset(("connection", "content-length", "date", "keep-alive", "transfer-encoding"))
_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_CONTROLS = bytes([*range(9), *range(10, 32), 127])
# A longer body is sent as it is. Workers share the large ones, and a copy would not be shared.
_MAX_COPIED_BYTES = 65536

# To be sent in this order.
Parts = list[bytes | memoryview]
_Write = Callable[[bytes], None]


def response_to(
    environ: WSGIEnvironment, application: WSGIApplication, keeps_alive: bool
) -> tuple[Parts, bool]:
    """What to send, and whether it is the last on this connection."""
    started: list[Any] = []
    parts: list[bytes] = []

    def start_response(status: str, headers: Any, _: Any = None, /) -> _Write:
        started[:] = status, headers
        return parts.append

    try:
        body = application(environ, start_response)
        try:
            parts += body
        finally:
            if hasattr(body, "close"):
                body.close()
        return _framed(started[0], started[1], b"".join(parts), environ, keeps_alive)
    except Exception as error:
        as_refusal(error).log()
        return bare_response(HTTPStatus.INTERNAL_SERVER_ERROR), True


def bare_response(status: HTTPStatus) -> Parts:
    """It repeats nothing of the request, and closes the connection."""
    text = f"{status.phrase}\n"
    headers = f"Content-Type: text/plain\r\nContent-Length: {len(text)}\r\nConnection: close"
    return [f"HTTP/1.1 {status.value} {status.phrase}\r\n{headers}\r\n\r\n{text}".encode()]


def _framed(
    status: str,
    headers: Iterable[tuple[str, str]],
    body: bytes,
    environ: WSGIEnvironment,
    keeps_alive: bool,
) -> tuple[Parts, bool]:
    lines, length = [f"HTTP/1.1 {status}", _date_line(int(time.time()))], str(len(body))
    is_head = environ["REQUEST_METHOD"] == "HEAD"
    for name, value in headers:
        if not _is_framing(name):
            lines.append(f"{name}: {value.strip(' ')}")
        elif is_head and name.lower() == "content-length":
            length = value
    if environ.get("wsgi.url_scheme") == "http" and _is_for_a_browser(status, lines):
        keeps_alive = False
    has_no_content = status.startswith(("204", "304"))
    if not has_no_content:
        lines.append(f"Content-Length: {length}")
    if not keeps_alive:
        lines.append("Connection: close")
    head = "\r\n".join((*lines, "\r\n")).encode("latin-1")
    # The only control characters are the line ends that were just put in.
    controls = len(head) - len(head.translate(None, _CONTROLS))
    if controls != 2 * len(lines) + 2:
        raise ValueError("a response's header has a character that HTTP does not allow")
    if is_head or has_no_content:
        return [head], not keeps_alive
    return [head + body] if len(body) <= _MAX_COPIED_BYTES else [head, body], not keeps_alive


@lru_cache(maxsize=128)
def _is_framing(name: str) -> bool:
    if not _NAME.fullmatch(name):
        raise ValueError("a response's header has a name that HTTP does not allow")
    return name.lower() in _FRAMING


def _is_for_a_browser(status: str, lines: list[str]) -> bool:
    """Its next request is seconds away, so without TLS, waiting costs more than a connection."""
    return status.startswith(("302", "303")) or "Content-Type: text/html; charset=utf-8" in lines


@lru_cache(maxsize=1)
def _date_line(second: int) -> str:
    return f"Date: {formatdate(second, usegmt=True)}"
