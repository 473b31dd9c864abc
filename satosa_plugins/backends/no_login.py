"""SATOSA does not start without a backend. This is the one for a site where no one logs in."""

from collections.abc import Callable, Mapping
from typing import Any

from satosa.backends.base import BackendModule
from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge.http import LoginFailed, Routes
from satosa_plugins.errors import Denied


class NoLogin(BackendModule):  # type: ignore[misc]
    def __init__(
        self,
        callback: Callable[[Context, InternalData], Response],
        internal_attributes: Mapping[str, Any],
        config: Mapping[str, Any],
        base_url: str,
        name: str,
    ) -> None:
        super().__init__(callback, internal_attributes, base_url, name)

    def register_endpoints(self) -> Routes:
        return []

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        raise LoginFailed(context, Denied("this site logs no one in", "NoAvailableIDP"))
