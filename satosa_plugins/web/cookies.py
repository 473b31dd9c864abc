"""Cookies that the browser can neither read nor change."""

import time
import zlib
from typing import Any

from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import TooLarge
from satosa_plugins.quick_json import from_json, to_exact_json, to_json

# Browsers drop a larger cookie without a word.
MAX_COOKIE_BYTES = 4000

Header = tuple[str, str]


def parse_cookies(header: str | None) -> dict[str, str]:
    cookies = {}
    for pair in (header or "").split(";"):
        name, _, cookies[name] = pair.strip().partition("=")
    return cookies


def site_mark(secret: Secret, base_url: str) -> str:
    """For a cookie's name. Sites on one host share cookies, whatever their port or path."""
    return secret.derive(f"cookie name {base_url}", 3).hex()


class SealedCookies:
    """A family of cookies whose names share a prefix. Each is bound to its name and its expiry.

    Unless it is `lasting`, it also ends when the browser closes.
    """

    def __init__(
        self,
        secret: Secret,
        prefix: str,
        base_url: str,
        lifetime: int,
        *,
        cross_site: bool = True,
        lasting: bool = True,
    ) -> None:
        self._box = Box(secret, "cookie")
        self._lifetime, self._max_age = lifetime, lifetime if lasting else None
        secure = base_url.startswith("https:")
        # __Host- keeps a sibling subdomain from planting its own login in this browser.
        self._prefix = f"__Host-{prefix}" if secure else prefix
        self._attributes = "Path=/; HttpOnly" + ("; Secure" if secure else "")
        if not cross_site:
            self._attributes += "; SameSite=Lax"
        elif secure:
            self._attributes += "; SameSite=None"

    def write(self, suffix: str, content: Any, *, is_all_ours: bool = True) -> Header:
        name = self._prefix + suffix
        fields = [int(time.time()) + self._lifetime, content]
        plaintext = to_json(fields) if is_all_ours else to_exact_json(fields)
        value = self._box.seal(plaintext, name)
        if len(name) + len(value) > MAX_COOKIE_BYTES:
            # Only as a last resort, since a compressed length says something of the content.
            value = self._box.seal(zlib.compress(plaintext), name)
        if len(name) + len(value) > MAX_COOKIE_BYTES:
            raise TooLarge("the request holds too much to keep in a cookie")
        return self._header(name, value, self._max_age)

    def read(self, cookie_header: str | None, suffix: str) -> Any:
        """None if the cookie is absent, changed or expired."""
        name = self._prefix + suffix
        if name not in (cookie_header or ""):
            return None
        try:
            opened = self._box.open(parse_cookies(cookie_header)[name], name)
            text = opened if opened[:1] == b"[" else zlib.decompress(opened)
            expires, content = from_json(text)
        except (KeyError, ValueError):
            return None
        return content if time.time() < expires else None

    def delete(self, suffix: str) -> Header:
        return self._header(self._prefix + suffix, "", 0)

    def sizes(self, cookie_header: str) -> dict[str, int]:
        """The length of each cookie of the family by its suffix, oldest first."""
        return {
            name.removeprefix(self._prefix): len(name) + len(value)
            for name, value in parse_cookies(cookie_header).items()
            if name.startswith(self._prefix)
        }

    def _header(self, name: str, value: str, max_age: int | None) -> Header:
        age = "" if max_age is None else f"Max-Age={max_age}; "
        return "Set-Cookie", f"{name}={value}; {age}{self._attributes}"
