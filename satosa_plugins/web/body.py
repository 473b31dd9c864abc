"""Reading a request's body within a limit."""

from wsgiref.types import WSGIEnvironment

from satosa_plugins.errors import BadMessage, TooLarge


def read_body(environ: WSGIEnvironment, max_bytes: int) -> bytes:
    """A body that is announced as too long is refused before any of it is read."""
    announced = environ.get("CONTENT_LENGTH") or ""
    if announced and not (announced.isascii() and announced.isdigit() and len(announced) < 20):
        raise BadMessage("Content-Length is not a number")
    if announced and int(announced) > max_bytes:
        raise TooLarge.over(max_bytes)
    if not announced and not environ.get("wsgi.input_terminated"):
        return b""
    try:
        body: bytes = environ["wsgi.input"].read(int(announced or max_bytes + 1))
    except OSError:
        raise BadMessage("the request's body is incomplete") from None
    if len(body) > max_bytes:
        raise TooLarge.over(max_bytes)
    return body
