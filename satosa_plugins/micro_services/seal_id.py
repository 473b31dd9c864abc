"""For an IdP that is itself a SATOSA: sends chosen SPs a sealed ID in place of the user's."""

import time
from typing import Literal

from pydantic import Field
from satosa.context import Context
from satosa.internal import InternalData

from satosa_plugins.bridge import login_data
from satosa_plugins.bridge.bases import MicroService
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


class SealID(MicroService[SealIDSettings]):
    settings_model = SealIDSettings

    def set_up(self) -> None:
        self._key = load_secret(self.settings.sealing_key)
        if faults := self.mapping.unmapped(filter(None, [SEALED_ID, self.settings.id_attribute])):
            raise ConfigError(*faults)

    def transform(self, context: Context, data: InternalData) -> InternalData:
        if data.requester not in self.settings.services:
            return data
        attributes = self.mapping.to_saml(data.attributes)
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
        return login_data.replacing(
            data, subject, self.mapping.to_internal(released), data.auth_info
        )
