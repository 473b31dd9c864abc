"""A request for one of our pages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from satosa_plugins.web.pages import preferred_language


@dataclass(frozen=True)
class Visit:
    """`path` is what follows the plugin's URL. `headers` are named as in WSGI."""

    path: str
    is_post: bool
    fields: Mapping[str, Any] = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)

    def text(self, name: str) -> str:
        """A field, or nothing if it is not text: a JSON body can hold anything."""
        value = self.fields.get(name)
        return value.encode(errors="replace").decode() if isinstance(value, str) else ""

    @property
    def cookie(self) -> str | None:
        return self.headers.get("HTTP_COOKIE")

    @property
    def language(self) -> str:
        return preferred_language(self.headers.get("HTTP_ACCEPT_LANGUAGE"))
