"""SATOSA's carriers of a login, made and read at a fraction of the cost.

SATOSA's own classes take five calls to set or get a field. These are the same to any plugin.
"""

import os
from functools import cached_property
from typing import Any, Protocol

from satosa.internal import AuthenticationInformation, InternalData
from satosa.state import State


def _field(name: str) -> Any:
    return property(lambda self: self.data[name])


class _Authentication(AuthenticationInformation):  # type: ignore[misc]
    auth_class_ref, timestamp, issuer = map(_field, ("auth_class_ref", "timestamp", "issuer"))


class _Data(InternalData):  # type: ignore[misc]
    auth_info, attributes = _field("auth_info"), _field("attributes")
    requester, requester_name = _field("requester"), _field("requester_name")
    subject_id, subject_type = _field("subject_id"), _field("subject_type")

    def get(self, key: str, default: Any = None) -> Any:
        return self.data.get(key, default)


class Held(Protocol):
    def as_fields(self) -> InternalData: ...


class _Holding(_Data):
    """Has no `data` until that is asked for. SATOSA itself only sets the requester."""

    @cached_property
    def data(self) -> dict[str, Any]:
        fields: dict[str, Any] = self.__dict__.pop("held").as_fields().data
        fields.update(self.__dict__.pop("given"))
        return fields

    @property
    def requester(self) -> Any:
        return (self.__dict__.get("given") or self.data)["requester"]

    def __setattr__(self, key: str, value: Any) -> None:
        if key == "requester" and "given" in self.__dict__:
            self.__dict__["given"][key] = value
        else:
            super().__setattr__(key, value)

    def __getstate__(self) -> dict[str, Any]:
        return {"data": self.data}

    def __copy__(self) -> InternalData:
        made = internal_data()
        made.update(self.data)
        return made


def holding(value: Held) -> InternalData:
    """To any plugin it is `value.as_fields()`. Ours take the value itself, by `held_in`."""
    made = _Holding.__new__(_Holding)
    made.__dict__.update(held=value, given={})
    return made


def held_in(data: InternalData) -> Held | None:
    """None once any plugin has looked at the fields, which it may then have changed."""
    held: Held | None = data.__dict__.get("held")
    return held


def authentication(
    context_class: str | None = None, timestamp: str | None = None, issuer: str | None = None
) -> AuthenticationInformation:
    made = _Authentication.__new__(_Authentication)
    made.__dict__["data"] = {
        "auth_class_ref": context_class,
        "timestamp": timestamp,
        "issuer": issuer,
        "authority": None,
    }
    return made


def internal_data(
    auth_info: AuthenticationInformation | None = None,
    requester: str | None = None,
    requester_name: Any = None,
    subject_id: str | None = None,
    subject_type: str | None = None,
    attributes: dict[str, Any] | None = None,
) -> InternalData:
    if requester_name is None:
        requester_name = [{"text": requester, "lang": "en"}]
    made = _Data.__new__(_Data)
    made.__dict__["data"] = {
        "auth_info": authentication() if auth_info is None else auth_info,
        "requester": requester,
        "requester_name": requester_name,
        "subject_id": subject_id,
        "subject_type": subject_type,
        "attributes": {} if attributes is None else attributes,
    }
    return made


def state_with(saved: dict[str, Any] | None) -> State:
    """As SATOSA's own, a new one has only a random ID, which its log lines name."""
    made = State.__new__(State)
    made.delete, made.data = False, {"SESSION_ID": os.urandom(16).hex(), **(saved or {})}
    return made
