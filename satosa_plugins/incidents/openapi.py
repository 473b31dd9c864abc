"""The API's OpenAPI description."""

from typing import Any

from pydantic.json_schema import models_json_schema

from satosa_plugins.crypto.tokens import MAX_LIFETIME
from satosa_plugins.incidents.messages import CaseList
from satosa_plugins.incidents.routes import ROUTES, Route
from satosa_plugins.web.messages import Message, Problem

_SCHEMAS = "#/components/schemas/"


def openapi(url: str) -> dict[str, Any]:
    models: list[type[Message]] = [
        Problem,
        *(model for r in ROUTES for model in (r.takes, r.gives) if model),
    ]
    _, schemas = models_json_schema(
        [(model, "validation") for model in models], ref_template=_SCHEMAS + "{model}"
    )
    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
    token = (
        "A new JWT for each call, signed with a signing key from your metadata, or an officer's"
        f" with their own. Claims: iss (your entityID or officer's ID), aud ({url}), iat,"
        f" exp (at most {MAX_LIFETIME} seconds later) and jti. Algorithms: RS, PS and ES."
    )
    scheme = {"type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": token}
    return {
        "openapi": "3.1.0",
        "info": {"title": "satosa-ap incidents", "version": "1"},
        "servers": [{"url": url}],
        "security": [{"token": []}],
        "paths": paths,
        "components": {"schemas": schemas["$defs"], "securitySchemes": {"token": scheme}},
    }


def _operation(route: Route) -> dict[str, Any]:
    parameters: list[dict[str, Any]] = []
    if "{reference}" in route.path:
        schema = {"type": "string"}
        parameters.append({"name": "reference", "in": "path", "required": True, "schema": schema})
    if route.gives is CaseList:
        parameters.append(
            {"name": "page", "in": "query", "schema": {"type": "integer", "minimum": 1}}
        )
    responses = {
        "200": {"description": "Done", **_json(route.gives)},
        "default": {
            "description": "Refused: 400, 401, 403, 404, 409, 429 or 503",
            **_json(Problem),
        },
    }
    operation = {"summary": route.summary, "tags": [route.party], "parameters": parameters}
    body = {"requestBody": _json(route.takes)} if route.takes else {}
    return {**operation, **body, "responses": responses}


def _json(model: type[Message]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": {"$ref": _SCHEMAS + model.__name__}}}}
