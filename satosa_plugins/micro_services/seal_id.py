"""For an IdP that is itself a SATOSA: sends chosen SPs a sealed ID in place of the user's."""

import time
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field
from satosa.context import Context
from satosa.internal import InternalData
from satosa.micro_services.base import ResponseMicroService
from satosa.response import Response

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.bridge.http import failing_the_login
from satosa_plugins.bridge.plugin import Configured
from satosa_plugins.errors import ConfigError, Denied
from satosa_plugins.pseudonyms.sealed_id import LIFETIME, Contents, seal
from satosa_plugins.pseudonyms.settings import PSEUDONYMOUS_BUNDLE, SharedAttribute
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.attribute_names import SEALED_ID
from satosa_plugins.site.models import EntityID, LocalPath, Settings, Text
from satosa_plugins.site.site import load_secret


class SealIDSettings(Settings):
    sealing_key: LocalPath
    services: dict[EntityID, Literal["targeted", "transient"]] = Field(min_length=1)
    id_attribute: Text | None = None
    release: list[SharedAttribute] = Field(default_factory=lambda: list(PSEUDONYMOUS_BUNDLE))


class SealID(ResponseMicroService, Configured[SealIDSettings]):  # type: ignore[misc]
    settings_model = SealIDSettings

    def __init__(
        self,
        config: Mapping[str, Any] | None,
        internal_attributes: Mapping[str, Any],
        name: str,
        base_url: str,
    ) -> None:
        super().__init__(name, base_url)
        self.configure(config, name)
        self._key = load_secret(self.settings.sealing_key)
        self._mapping = AttributeMap(internal_attributes)
        if faults := self._mapping.unmapped(filter(None, [SEALED_ID, self.settings.id_attribute])):
            raise ConfigError(*faults)

    def process(self, context: Context, data: InternalData) -> Response:
        if data.requester in self.settings.services:
            with failing_the_login(context):
                data = self._sealed(data)
        response: Response = super().process(context, data)
        return response

    def _sealed(self, data: InternalData) -> InternalData:
        attributes = self._mapping.to_saml(data.attributes)
        transient = self.settings.services[data.requester] == "transient"
        if self.settings.id_attribute:
            ids = set(attributes.get(self.settings.id_attribute, ()))
        else:
            usable = data.subject_id and (transient or data.subject_type != names.TRANSIENT)
            ids = {data.subject_id} if usable else set()
        if len(ids) != 1:
            missing = self.settings.id_attribute or "durable subject ID"
            raise Denied(f"the user must have exactly one {missing}", "AuthnFailed")
        contents = Contents(ids.pop(), transient, int(time.time()) + LIFETIME)
        released = {name: attributes[name] for name in self.settings.release if name in attributes}
        released[SEALED_ID] = [seal(contents, self._key, data.requester)]
        subject = NameID(xml.new_id(), names.TRANSIENT)
        return handover.replacing(
            data, subject, self._mapping.to_internal(released), data.auth_info
        )
