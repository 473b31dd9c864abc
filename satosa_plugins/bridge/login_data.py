"""A login on its way from a backend, through the micro-services, to a frontend.

    backend --Verified--> HashedID --Converted--> frontend

Between our own plugins it stays one of these values. It becomes SATOSA's fields only when another
plugin reads or changes them (`carriers.holding`), and from then on those fields alone count. They
are plain JSON, since a micro-service may put them in a cookie. Each reader also copes with a stock
plugin in the writer's place.
"""

import time
from collections.abc import Callable, Container
from typing import Any, Self

from satosa.internal import AuthenticationInformation, InternalData

from satosa_plugins.bridge import carriers
from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.plain_data import PlainData, as_tuple
from satosa_plugins.pseudonyms.upstream import UpstreamLogin
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.assertions import Login, NameID, plain
from satosa_plugins.saml.peers import Peer

# Ours among SATOSA's fields.
CONVERTED = "satosa_ap_converted"
COUNTED_IDP = "satosa_ap_counted_idp"
MEMBER_OF = "satosa_ap_member_of"
HANDLE = "satosa_ap_handle"
_UPSTREAM = "satosa_ap_upstream"

_MAX_NAMES = 100


class Verified(PlainData, frozen=True):
    """What a backend of ours has read from `idp`, whose assertion was for `audience`."""

    login: Login
    idp: str
    audience: str
    mapping: AttributeMap
    # The attributes that are handed over even if SATOSA's map does not have them.
    id_names: Container[str | None] = ()

    def as_fields(self) -> InternalData:
        login, name_id = self.login, self.login.name_id
        values = {name: [*map(plain, found)] for name, found in login.attributes.items()}
        instant = xml.format_time(login.authn_instant)
        data = carriers.internal_data(
            auth_info=carriers.authentication(login.context_class, instant, self.idp),
            subject_id=name_id.value if name_id else None,
            subject_type=name_id.format if name_id else None,
            attributes=self.mapping.to_internal(values),
        )
        nested = [e for found in login.attributes.values() for e in found if isinstance(e, NameID)]
        data[_UPSTREAM] = {
            "audience": self.audience,
            "name_id": [*as_tuple(name_id)] if name_id else None,
            "nested": [[*as_tuple(each)] for each in nested],
            "ids": {name: found for name, found in values.items() if name in self.id_names},
            "names": [*values][:_MAX_NAMES],
        }
        return data


class Authenticated(PlainData, frozen=True):
    """What any backend has said, as the plugin that follows it needs it."""

    upstream: UpstreamLogin
    context_class: str | None
    instant: float
    # The community whose token a visitor has proved to hold.
    member_of: str | None = None
    requester_name: Any = None

    @classmethod
    def in_data(
        cls,
        data: InternalData,
        idp_named: Callable[[str], Peer],
        mapping: AttributeMap,
        *,
        subject_is_name_id: bool,
    ) -> Self:
        """`subject_is_name_id` is false where SATOSA is set to overwrite the subject."""
        if not isinstance(held := carriers.held_in(data), Verified):
            idp = idp_named((data.auth_info.issuer or "").strip())
            upstream = _upstream_in_fields(data, idp, mapping, subject_is_name_id)
            how = data.auth_info.auth_class_ref, authn_instant(data)
            return cls(upstream, *how, data.get(MEMBER_OF), data.requester_name)
        login, sent = held.login, held.login.attributes
        attributes = mapping.to_saml(mapping.to_internal(sent))
        for name in sent if held.id_names else ():
            if name in held.id_names:
                attributes[name] = [*sent[name]]
        upstream = UpstreamLogin(
            idp_named(held.idp), login.name_id, attributes, held.audience, [*sent][:_MAX_NAMES]
        )
        return cls(upstream, login.context_class, int(login.authn_instant))


class Converted(PlainData, frozen=True):
    """All that `sp` may be told. Only a plugin that issues hashedIDs makes one."""

    sp: str
    subject: NameID
    # By their names in SATOSA's map.
    attributes: dict[str, list[str]]
    instant: float
    context_class: str
    # This site's URL. A stock frontend publishes it as the AuthenticatingAuthority.
    authority: str
    # The IdP under which the login is counted, once it is answered.
    counted_idp: str | None = None
    # The person side's name for this login, which its logout needs.
    handle: str = ""
    requester_name: Any = None

    def as_fields(self) -> InternalData:
        instant = xml.format_time(self.instant)
        data = carriers.internal_data(
            auth_info=carriers.authentication(self.context_class, instant, self.authority),
            requester=self.sp,
            requester_name=self.requester_name,
            subject_id=self.subject.value,
            subject_type=self.subject.format,
            attributes=self.attributes,
        )
        data.update({CONVERTED: self.sp, COUNTED_IDP: self.counted_idp, HANDLE: self.handle})
        return data

    @classmethod
    def in_data(cls, data: InternalData) -> "Converted | None":
        """None if the login has not been through a plugin that issues hashedIDs."""
        if isinstance(held := carriers.held_in(data), Converted):
            return held
        if not data.get(CONVERTED):
            return None
        how = data.auth_info
        return cls(
            data[CONVERTED],
            NameID(data.subject_id, data.subject_type),
            data.attributes,
            xml.parse_time(how.timestamp),
            how.auth_class_ref,
            how.issuer,
            data.get(COUNTED_IDP),
            data.get(HANDLE, ""),
        )


def authn_instant(data: InternalData) -> float:
    """Backends state it as text, as a number or not at all."""
    stated = data.auth_info.timestamp or time.time()
    return min(time.time(), xml.parse_time(stated) if isinstance(stated, str) else float(stated))


def replacing(
    data: InternalData, subject: NameID, attributes: dict[str, Any], how: AuthenticationInformation
) -> InternalData:
    """A response built anew, so that no field of the old one can pass by being overlooked."""
    return carriers.internal_data(
        auth_info=how,
        requester=data.requester,
        requester_name=data.requester_name,
        subject_id=subject.value,
        subject_type=subject.format,
        attributes=attributes,
    )


def _upstream_in_fields(
    data: InternalData, idp: Peer, mapping: AttributeMap, subject_is_name_id: bool
) -> UpstreamLogin:
    ours = data.get(_UPSTREAM, {})
    name_id = NameID(*ours["name_id"]) if ours.get("name_id") else None
    if not ours and subject_is_name_id and data.subject_id:
        name_id = NameID(data.subject_id.strip(), names.name_id_format(data.subject_type))
    nested = {fields[0]: NameID(*fields) for fields in ours.get("nested", ())}
    attributes = {
        name: [nested.get(each, each) for each in values if isinstance(each, str) and each]
        for name, values in (mapping.to_saml(data.attributes) | ours.get("ids", {})).items()
    }
    return UpstreamLogin(idp, name_id, attributes, ours.get("audience"), ours.get("names", ()))
