"""Judging addresses."""

import ipaddress
from urllib.parse import quote, urlsplit


def is_confidential(url: str) -> bool:
    """Whether what is sent there is encrypted, or stays on this machine."""
    parts = urlsplit(url)
    host = parts.hostname or ""
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = host == "localhost"
    return parts.scheme == "https" or is_loopback


def origin_of(url: str) -> str:
    """As a browser writes it. Safe in a header."""
    parts = urlsplit(url)
    host = quote(parts.netloc.rpartition("@")[2].lower(), safe=":[]")
    return f"{parts.scheme}://{host}".removesuffix(":443" if parts.scheme == "https" else ":80")
