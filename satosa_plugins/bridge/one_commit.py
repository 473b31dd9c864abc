"""Makes a proxied login one commit: the IdP's answer, the service's request and the hashedID's row.

Three plugins take part, and any of them may be a stock one. Each message is used once either way.
- The backend leaves the IdP's answer to `HashedID` or `PersonSide` only if that comes next. No
  other plugin, and no page of ours, ever acts on an answer that has been used before.
- `HashedID` reserves the service's request if the frontend has a method `reserving`. The frontend
  still consumes it before it answers. See `storage.one_time` for the rules.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response
from satosa.routing import STATE_KEY as FRONTEND_NAME

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.flows import FLOW_LIFETIME
from satosa_plugins.bridge.http import LoginFailed, satosa_of
from satosa_plugins.storage.database import StorageError
from satosa_plugins.storage.one_time import OneTimeValues


def pass_on_once(
    context: Context,
    callback: Callable[[Context, InternalData], Response],
    data: InternalData,
    answers: OneTimeValues,
    idp: str,
    request_id: str,
) -> Response:
    """For a backend: calls its `callback`. Raises StaleMessage for an answer that was used."""
    try:
        if _goes_straight_to_a_commit(context, callback):
            with answers.consuming(idp, request_id, FLOW_LIFETIME):
                return callback(context, data)
        answers.consume(idp, request_id, FLOW_LIFETIME)
    except StorageError as error:
        raise LoginFailed(context, error) from None
    return callback(context, data)


def reserving_the_request(context: Context, callback: Any) -> AbstractContextManager[None]:
    """For `HashedID`, around itself and the plugins that follow it."""
    reserving = getattr(_frontend(context, callback), "reserving", None)
    return reserving(context.state) if reserving else nullcontext()


def _frontend(context: Context, callback: Any) -> Any:
    frontends = satosa_of(callback).module_router.frontends
    return frontends.get(context.state.data.get(FRONTEND_NAME), {}).get("instance")


def _goes_straight_to_a_commit(context: Context, callback: Any) -> bool:
    services = satosa_of(callback).response_micro_services
    following = services[0] if services else _frontend(context, callback)
    return getattr(following, "commits_the_login", False) and not handover.own_page(context.state)
