"""For a service behind its own SATOSA: trades the IdP's sealed ID for a hashedID at the AP."""

from pydantic import Field
from satosa.context import Context
from satosa.internal import AuthenticationInformation, InternalData

from satosa_plugins.bridge import login_data
from satosa_plugins.bridge.bases import MicroService
from satosa_plugins.errors import ConfigError, Denied, Fault
from satosa_plugins.pseudonyms.query_client import QueryClient
from satosa_plugins.pseudonyms.release import rounded_instant
from satosa_plugins.pseudonyms.settings import (
    DEFAULT_INSTANT_STEP,
    PSEUDONYMOUS_BUNDLE,
    SharedAttribute,
)
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, SEALED_ID
from satosa_plugins.saml.schema import require_working_schema
from satosa_plugins.saml.verification import DEFAULT_CLOCK_SKEW, Verifier
from satosa_plugins.site.local_metadata import trusted_peers
from satosa_plugins.site.models import EntityID, LocalPath, Settings, nearest
from satosa_plugins.site.settings import KeyFiles
from satosa_plugins.site.site import load_key_pair


class QueryHashedIDSettings(Settings):
    entity_id: EntityID
    keys: list[KeyFiles] = Field(min_length=1)
    authority: EntityID
    authority_metadata: LocalPath
    tls_ca: LocalPath | None = None
    timeout: float = Field(5, gt=0, le=60)
    release: list[SharedAttribute] = Field(default_factory=lambda: list(PSEUDONYMOUS_BUNDLE))


class QueryHashedID(MicroService[QueryHashedIDSettings]):
    settings_model = QueryHashedIDSettings

    def set_up(self) -> None:
        settings = self.settings
        keys = [load_key_pair(files) for files in settings.keys]
        require_working_schema()
        verifier = Verifier(settings.entity_id, keys, DEFAULT_CLOCK_SKEW)
        self._client = QueryClient(verifier, keys[0], settings.timeout, settings.tls_ca)
        self._peers = trusted_peers(settings.authority_metadata)
        faults = self.mapping.unmapped([SEALED_ID])
        known = [peer.entity_id for peer in self._peers.current("attribute authority")]
        if settings.authority not in known:
            source, problem = (
                str(settings.authority_metadata),
                "no such attribute authority is here",
            )
            faults.append(
                Fault(source, settings.authority, problem, nearest(settings.authority, known))
            )
        if faults:
            raise ConfigError(*faults)

    def transform(self, context: Context, data: InternalData) -> InternalData:
        attributes = self.mapping.to_saml(data.attributes)
        sealed = attributes.get(SEALED_ID, [])
        if len(sealed) != 1:
            cause = f"the IdP must send exactly one {SEALED_ID}"
            raise Denied(cause, "AuthnFailed", peer=data.auth_info.issuer)
        authority = self._peers.require("attribute authority", self.settings.authority)
        pseudonym = self._client.exchange(sealed[0], authority)

        released = {name: attributes[name] for name in self.settings.release if name in attributes}
        if pseudonym.pairwise_id:
            released[PAIRWISE_ID] = [pseudonym.pairwise_id]
        kind = names.PERSISTENT if pseudonym.pairwise_id else names.TRANSIENT
        instant = rounded_instant(login_data.authn_instant(data), DEFAULT_INSTANT_STEP, None)
        how = AuthenticationInformation(
            data.auth_info.auth_class_ref, xml.format_time(instant), data.auth_info.issuer
        )
        subject = NameID(pseudonym.hashed_id, kind)
        return login_data.replacing(data, subject, self.mapping.to_internal(released), how)
