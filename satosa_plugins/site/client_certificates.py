"""Finds a request's TLS client certificate: on the socket, or from the configured TLS front."""

import base64
import hmac
import ipaddress
import re
import ssl
from urllib.parse import unquote
from wsgiref.types import WSGIEnvironment

from pydantic import Field, IPvAnyNetwork

from satosa_plugins.site.models import LocalPath, Settings
from satosa_plugins.site.site import load_secret

_PEM_ARMOUR = re.compile(r"-----(BEGIN|END) CERTIFICATE-----|\s")


class TLSFront(Settings):
    """Certificates are public, so whoever can set the header can be any peer.

    An address alone is not proof: the same front may pass a visitor's headers on from another
    virtual host. So the front also sends a secret.
    """

    addresses: list[IPvAnyNetwork] = Field(min_length=1)
    secret: LocalPath


class ClientCertificates:
    def __init__(self, front: TLSFront | None) -> None:
        self._networks = front.addresses if front else []
        self._secret = load_secret(front.secret).to_base64().encode() if front else b""

    def of(self, environ: WSGIEnvironment) -> bytes | None:
        """In DER. That the client holds its key is proven; whose key it is, is not."""
        if self._is_from_front(environ):
            text = _PEM_ARMOUR.sub("", unquote(environ.get("HTTP_X_CLIENT_CERTIFICATE", "")))
            try:
                return base64.b64decode(text, validate=True) or None
            except ValueError:
                return None
        connection = environ.get("gunicorn.socket")
        return connection.getpeercert(True) if isinstance(connection, ssl.SSLSocket) else None

    def _is_from_front(self, environ: WSGIEnvironment) -> bool:
        sent = environ.get("HTTP_X_FRONT_SECRET", "").encode()
        if not self._networks or not hmac.compare_digest(sent, self._secret):
            return False
        try:
            address = ipaddress.ip_address(environ.get("REMOTE_ADDR", "").removeprefix("::ffff:"))
        except ValueError:
            return False
        return any(address in network for network in self._networks)
