"""The operator's name, logo, style and templates, for whichever site is answering.

The logo and the style are part of each page, so a page makes no request that could tell anyone,
this site included, when or where it was shown.
"""

import base64
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property

Overrides = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Image:
    content: bytes = field(repr=False)
    media_type: str

    @cached_property
    def data_url(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True, eq=False)
class Appearance:
    """Texts are keyed by language. `templates` pairs a shipped template's name with its source."""

    name: Mapping[str, str]
    operator: Mapping[str, str]
    privacy_url: Mapping[str, str]
    logo: Image | None = None
    style: str = ""
    templates: Overrides = ()


# Pages are rendered far from any site, and one process may run several.
CURRENT: ContextVar[Appearance | None] = ContextVar("appearance", default=None)
_AS_IT_IS = nullcontext()


def appearing_as(appearance: Appearance | None) -> AbstractContextManager[None]:
    is_current = appearance is None or appearance is CURRENT.get()
    return _AS_IT_IS if is_current else _appearing_as(appearance)


@contextmanager
def _appearing_as(appearance: Appearance | None) -> Iterator[None]:
    token = CURRENT.set(appearance)
    try:
        yield
    finally:
        CURRENT.reset(token)
