"""What our plugins pass to one another in SATOSA's context and state: the service's request.

Each reader also copes with a stock plugin in the writer's place. All of it is plain JSON, since
other micro-services may put it in a cookie.
"""

from dataclasses import astuple
from typing import Any

from satosa.base import STATE_KEY as REQUESTER
from satosa.context import Context
from satosa.routing import STATE_KEY as FRONTEND_NAME

from satosa_plugins.plain_data import PlainData, as_dict, changed, field
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.assertions import ProxyRestriction
from satosa_plugins.saml.authn_request import AuthnRequest, Demands

# A person side keeps its service side's blinded value here.
BLINDED = "satosa_ap_blinded"
_OWN_PAGE = "satosa_ap_page"
_REQUEST = "satosa_ap_request"
_RESTRICTION = "satosa_ap_proxy_restriction"
_STOCK_SAML_REQUEST = "resp_args"
_WISHES = "satosa_ap_wishes"


class Wishes(PlainData, frozen=True):
    """What a frontend asks of the backend. `idps` is empty if any will do."""

    demands: Demands
    idps: list[str] = field(default_factory=list)
    # Leaves anonymous IdPs out.
    named_people_only: bool = False
    # Narrow the choice, and are ignored if unknown. None leaves them to the request's URL.
    hints: list[str] | None = None


def state_wishes(context: Context, wishes: Wishes) -> None:
    context.decorate(_WISHES, wishes)
    context.decorate(Context.KEY_FORCE_AUTHN, "true" if wishes.demands.force_authn else None)
    context.decorate(Context.KEY_AUTHN_CONTEXT_CLASS_REF, wishes.demands.context_classes)


def wishes_of(context: Context) -> Wishes:
    wishes = context.get_decoration(_WISHES) or Wishes(
        Demands(
            force_authn=context.get_decoration(Context.KEY_FORCE_AUTHN) in ("true", "1", True),
            context_classes=context.get_decoration(Context.KEY_AUTHN_CONTEXT_CLASS_REF) or [],
        )
    )
    # SATOSA's routing micro-services name an IdP this way, and the operator's choice wins.
    target = context.get_decoration(Context.KEY_TARGET_ENTITYID)
    return changed(wishes, idps=[target]) if target else wishes


def remember_request(state: Any, frontend: str, request: AuthnRequest, language: str) -> None:
    fields = as_dict(request) | {"demands": as_dict(request.demands)}
    state[frontend] = {_REQUEST: fields, "language": language}


def remember_own_page(state: Any, frontend: str, page: str, language: str) -> None:
    state[frontend] = {_OWN_PAGE: page, "language": language}


def own_page(state: Any) -> str | None:
    """The page of ours that the login is for. Nothing of such a login goes to an SP."""
    return _frontend_state(state).get(_OWN_PAGE)


def remembered_request(state: Any) -> AuthnRequest | None:
    """The request being answered, if our proxy frontend took it."""
    fields = _frontend_state(state).get(_REQUEST)
    return AuthnRequest(**fields | {"demands": Demands(**fields["demands"])}) if fields else None


def is_only_a_request(state: dict[str, Any]) -> bool:
    """Whether no plugin but our frontend has added to SATOSA's own three entries."""
    entries = len(state) - (BLINDED in state)
    return entries == 4 and _REQUEST in _frontend_state(state)


def mirrored_idp(state: Any) -> str | None:
    """The one IdP whose users this login may assert, if it came to a mirror."""
    fields = _frontend_state(state).get(_REQUEST)
    return fields.get("mirrored") if fields else None


def remembered_language(state: Any) -> str:
    return str(_frontend_state(state)["language"])


def requester(state: Any) -> str:
    return str(state[REQUESTER]["requester"])


def came_by_saml(state: Any) -> bool:
    return not {_REQUEST, _STOCK_SAML_REQUEST}.isdisjoint(_frontend_state(state))


def requested_name_id_format(state: Any) -> str | None:
    if fields := _frontend_state(state).get(_REQUEST):
        asked: str | None = fields["name_id_format"]
        return asked
    if not came_by_saml(state):
        # OpenID Connect's `sub` must be durable.
        return names.PERSISTENT
    policy = _frontend_state(state)[_STOCK_SAML_REQUEST].get("name_id_policy")
    found = names.name_id_format(xml.parse(policy.encode()).get("Format") if policy else None)
    return None if found == names.UNSPECIFIED else found


def _frontend_state(state: Any) -> dict[str, Any]:
    data = getattr(state, "data", state)
    found = data.get(data.get(FRONTEND_NAME))
    return found if isinstance(found, dict) else {}


def restrict_proxying(state: Any, restriction: ProxyRestriction) -> None:
    """Notes the restriction that the assertion for the service has to carry."""
    state[_RESTRICTION] = astuple(restriction)


def take_proxy_restriction(state: Any) -> ProxyRestriction | None:
    fields = state.data.pop(_RESTRICTION, None)
    return ProxyRestriction(*fields) if fields else None
