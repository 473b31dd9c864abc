"""TLS for `serve`, built once. gunicorn would build a context for each connection."""

import ssl
from pathlib import Path

from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.saml.peers import Peers

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME. Metadata vouches for a key, whatever its certificate's dates.
_IGNORE_DATES = 0x200000


def server_context(certificate: Path, key: Path, clients: Peers | None) -> ssl.SSLContext:
    """With `clients`, it asks for a certificate, and takes only those in their metadata."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        problem = "not a PEM certificate with its unencrypted key"
        raise ConfigError(Fault(str(certificate), "", problem, "Check --tls-key.")) from None
    if clients:
        context.verify_mode = ssl.CERT_OPTIONAL
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _IGNORE_DATES
        for peer in clients:
            for each in peer.signing_certificates():
                context.load_verify_locations(cadata=each.der)
    return context
