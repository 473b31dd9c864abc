"""SATOSA's router for `serve`. It finds the same plugins, with less work at each request."""

from functools import lru_cache
from typing import Any

from satosa.context import Context
from satosa.routing import STATE_KEY, ModuleRouter
from satosa.state import State

from satosa_plugins.bridge.http import Endpoint


class Router(ModuleRouter):  # type: ignore[misc]
    """It remembers where each path leads, and words no line for SATOSA's DEBUG log."""

    def __init__(self, stock: ModuleRouter) -> None:
        self.__dict__.update(stock.__dict__)
        self._route = lru_cache(maxsize=256)(self._find_route)

    def endpoint_routing(self, context: Context) -> Endpoint:
        endpoint, targets = self._route(context.path)
        context.target_backend, context.target_frontend, context.target_micro_service = targets
        return endpoint

    def backend_routing(self, context: Context) -> Any:
        context.state.data[STATE_KEY] = context.target_frontend
        return self.backends[context.target_backend]["instance"]

    def frontend_routing(self, context: Context) -> Any:
        context.target_frontend = context.state.data[STATE_KEY]
        return self.frontends[context.target_frontend]["instance"]

    def _find_route(self, path: str) -> tuple[Endpoint, tuple[str | None, ...]]:
        context = Context()
        context.path, context.state = path, State()
        endpoint = super().endpoint_routing(context)
        targets = context.target_backend, context.target_frontend, context.target_micro_service
        return endpoint, targets
