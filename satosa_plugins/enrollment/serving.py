"""What the two sites' pages share: scripts, the JSON API's frame, and carried messages."""

import json
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from typing import Any

from satosa_plugins.enrollment.messages import MAX_CARRIED_LENGTH
from satosa_plugins.enrollment.partners import Partner
from satosa_plugins.errors import BadMessage, NotFound, as_refusal
from satosa_plugins.web.messages import JSON, Message, refusal_reply
from satosa_plugins.web.pages import Pages
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.urls import origin_of
from satosa_plugins.web.visit import Visit

PAGES = Pages(__package__)

Operation = Callable[[Visit], Reply | Message | Mapping[str, Any]]

_SCRIPTS = {f"/static/{each.name}": each for each in (files(__package__) / "static").iterdir()}


def json_reply(content: Mapping[str, Any]) -> Reply:
    return Reply(json.dumps(content).encode(), 200, JSON)


def script_or_api(visit: Visit, operations: Mapping[str, Operation]) -> Reply:
    if visit.path in _SCRIPTS:
        return Reply(_SCRIPTS[visit.path].read_bytes(), 200, "text/javascript; charset=utf-8")
    operation = operations.get(visit.path.removeprefix("/api/"))
    if operation is None:
        raise NotFound("nothing is served at this address")
    try:
        if not (visit.is_post and visit.headers.get("HTTP_X_REQUESTED_WITH")):
            raise BadMessage("the API takes POST with an X-Requested-With header")
        answer = operation(visit)
    except Exception as error:
        refusal = as_refusal(error)
        return refusal_reply(refusal, PAGES.translate(refusal.cause, visit.language))
    if isinstance(answer, Message):
        return answer.reply()
    return answer if isinstance(answer, Reply) else json_reply(answer)


def page(template: str, visit: Visit, partners: Sequence[Partner], **values: object) -> Reply:
    """A POST carries a message from the other site's page, for this one's script to take up."""
    origins, carried = [origin_of(partner.url) for partner in partners], ""
    if visit.is_post:
        # Another site's value would use up the person's one token, with no way to recover it.
        if visit.headers.get("HTTP_ORIGIN") not in origins:
            raise BadMessage("this request did not come from a site that is trusted for it")
        carried = str(visit.fields.get("message", ""))[:MAX_CARRIED_LENGTH]
    return PAGES.application(template, visit.language, origins, carried=carried, **values)
