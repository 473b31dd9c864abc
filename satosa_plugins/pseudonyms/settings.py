"""The keys of pseudonyms.yaml. config/pseudonyms.yaml explains each."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from satosa_plugins.pseudonyms.sides import Side, SideSettings
from satosa_plugins.pseudonyms.upstream import (
    DEFAULT_KINDS,
    NAME_ID_KINDS,
    REASSIGNABLE_KINDS,
    UNNAMED_KINDS,
    Kind,
    stored_kind,
)
from satosa_plugins.pseudonyms.vocabulary import ASSURANCE_URIS
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, TARGETED_ID, friendly_name
from satosa_plugins.saml.names import OWN_URN, name_id_format
from satosa_plugins.site.models import EntityID, LocalPath, Settings, Text, nearest

AFFILIATION = "eduPersonScopedAffiliation"
HOME_ORGANISATION = "schacHomeOrganization"
ASSURANCE = "eduPersonAssurance"

DEFAULT_INSTANT_STEP = 300

ANONYMOUS_BUNDLE = (AFFILIATION, HOME_ORGANISATION)
PSEUDONYMOUS_BUNDLE = (*ANONYMOUS_BUNDLE, ASSURANCE)
# Attributes whose values many people share. Any other counts as identifying.
SHARED_ATTRIBUTES = (
    *PSEUDONYMOUS_BUNDLE,
    "eduPersonAffiliation",
    "eduPersonPrimaryAffiliation",
    "eduPersonEntitlement",
    "schacHomeOrganizationType",
    "preferredLanguage",
)


def _shared(name: str) -> str:
    if friendly_name(name) not in SHARED_ATTRIBUTES:
        raise ValueError(
            f"{name} may identify the user, so it belongs under a service's identifying_attributes"
            f" ({nearest(name, SHARED_ATTRIBUTES)})"
        )
    return friendly_name(name)


def _not_ours(name: str) -> str:
    if friendly_name(name) in (PAIRWISE_ID, TARGETED_ID):
        raise ValueError(f"{name} carries the hashedID, so no other value is passed on")
    if name.startswith(OWN_URN):
        raise ValueError(f"only the AP itself sets {name}")
    return friendly_name(name)


def kind_named(name: str) -> Kind:
    by_format = {uri: kind for kind, uri in NAME_ID_KINDS.items()}
    kind = by_format.get(name_id_format(name)) or friendly_name(name)
    if kind in SHARED_ATTRIBUTES:
        raise ValueError(f"many people share their {kind}, so they would share one hashedID")
    is_name_id = kind.endswith("-name-id") or ":nameid-format:" in kind
    if kind in UNNAMED_KINDS or (is_name_id and kind not in NAME_ID_KINDS):
        raise ValueError(f"the NameIDs that can last are {', '.join(NAME_ID_KINDS)}")
    return stored_kind(kind)


SharedAttribute = Annotated[Text, AfterValidator(_shared)]
AttributeName = Annotated[Text, AfterValidator(_not_ours)]
Need = Literal["optional", "required"]
Kinds = Annotated[list[Annotated[Text, AfterValidator(kind_named)]], Field(min_length=1)]


class IdPSettings(Settings):
    upstream_ids: Kinds | None = None
    formerly: EntityID | None = None


class ServiceSettings(Settings):
    release: list[SharedAttribute] | None = None
    identifying_attributes: list[AttributeName] = Field(default_factory=list)
    idps: Annotated[frozenset[EntityID], Field(min_length=1)] | None = None
    require_mfa: bool = False
    delegated: dict[AttributeName, Need] = Field(default_factory=dict)


class PseudonymSettings(Settings):
    derivation_key: LocalPath
    store: Literal["table", "reversible"] = "table"
    escrow_public_key: LocalPath | None = None
    upstream_ids: Kinds = Field(default_factory=lambda: list[Kind](DEFAULT_KINDS))
    idps: dict[EntityID, IdPSettings] = Field(default_factory=dict)
    sectors: dict[Text, list[EntityID]] = Field(default_factory=dict)
    accept_new_ids: list[EntityID] = Field(default_factory=list)
    release: list[SharedAttribute] = Field(default_factory=lambda: list(PSEUDONYMOUS_BUNDLE))
    services: dict[EntityID, ServiceSettings] = Field(default_factory=dict)
    extra_assurance_uris: list[Text] = Field(default_factory=list)
    authn_instant_step: int = Field(DEFAULT_INSTANT_STEP, ge=60, le=86400)
    delegation: LocalPath | None = None
    communities: LocalPath | None = None
    two_operators: SideSettings | None = None

    @field_validator("upstream_ids")
    @classmethod
    def _not_reassignable(cls, kinds: list[Kind]) -> list[Kind]:
        for kind in kinds:
            if kind in REASSIGNABLE_KINDS:
                raise ValueError(f"{kind} can be reassigned: allow it per IdP, in idps")
            if kind not in DEFAULT_KINDS:
                hint = nearest(kind, DEFAULT_KINDS)
                raise ValueError(f"{kind} can be allowed only per IdP, in idps ({hint})")
        return kinds

    @field_validator("idps")
    @classmethod
    def _renames_form_chains(cls, idps: dict[str, IdPSettings]) -> dict[str, IdPSettings]:
        heirs: dict[str, str] = {}
        for idp, its in idps.items():
            if its.formerly == idp:
                raise ValueError(f"{idp} has itself as `formerly`: give the entityID that it had")
            if its.formerly and heirs.setdefault(its.formerly, idp) != idp:
                raise ValueError(
                    f"{heirs[its.formerly]} and {idp} both have `formerly: {its.formerly}`, which"
                    " would merge their users: after a second rename, name the one just before"
                )
        for start in heirs:
            name = heirs[start]
            while name in heirs and name != start:
                name = heirs[name]
            if name == start:
                raise ValueError(f"`formerly` leads from {start} in a circle back to it")
        return idps

    @field_validator("sectors")
    @classmethod
    def _one_sector_each(cls, sectors: dict[str, list[str]]) -> dict[str, list[str]]:
        seen: set[str] = set()
        for members in sectors.values():
            if repeated := seen.intersection(members):
                raise ValueError(f"{min(repeated)} is in two sectors")
            seen.update(members)
        return sectors

    @model_validator(mode="after")
    def _table_needs_escrow(self) -> Self:
        if self.store == "table" and self.escrow_public_key is None:
            raise ValueError("the table store needs escrow_public_key")
        return self

    @model_validator(mode="after")
    def _delegated_needs_sources(self) -> Self:
        if not self.delegation and any(each.delegated for each in self.services.values()):
            raise ValueError("a service has `delegated` attributes, but `delegation` names no file")
        return self

    @model_validator(mode="after")
    def _keeps_the_split(self) -> Self:
        if self.side and self.store != "table":
            raise ValueError("with two_operators, the store must be table: tickets need its key")
        if self.side and (self.delegation or self.communities):
            raise ValueError(
                "delegation and communities would undo two_operators: they have to know both the"
                " person and the service"
            )
        if self.side and any(each.identifying_attributes for each in self.services.values()):
            raise ValueError(
                "identifying_attributes would undo two_operators: the service side would get them"
                " at every login"
            )
        return self

    @property
    def side(self) -> Side | None:
        """None on a site that is a whole AP."""
        return self.two_operators.side if self.two_operators else None

    @property
    def escrow_key_in_use(self) -> Path | None:
        return self.escrow_public_key if self.store == "table" else None

    def knows_assurance(self, uri: str) -> bool:
        return uri in ASSURANCE_URIS or uri in self.extra_assurance_uris

    def kinds_for(self, idp: str) -> list[Kind]:
        """A renamed IdP without a list has that of an earlier name, or else of a later one."""
        if idp not in self.idps and idp not in self.heirs:
            return self.upstream_ids
        for name in (*self.names_of(idp), *reversed(self.all_names_of(idp))):
            if (own := self.idps.get(name)) and own.upstream_ids:
                return own.upstream_ids
        return self.upstream_ids

    @cached_property
    def heirs(self) -> dict[str, str]:
        """Each entityID that an IdP has given up, and the one that it took next."""
        return {its.formerly: idp for idp, its in self.idps.items() if its.formerly}

    def names_of(self, idp: str) -> list[str]:
        """This entityID, and those that the IdP has had before. The first of all comes last."""
        found = [idp]
        while (own := self.idps.get(found[-1])) and own.formerly:
            found.append(own.formerly)
        return found

    def current_name_of(self, idp: str) -> str:
        """The entityID that the IdP has now."""
        while idp in self.heirs:
            idp = self.heirs[idp]
        return idp

    def first_name_of(self, idp: str) -> str:
        """The entityID under which everything about the IdP's users is derived and stored."""
        return self.names_of(idp)[-1]

    def all_names_of(self, idp: str) -> list[str]:
        """Those before this one and those after it, newest first."""
        return self.names_of(self.current_name_of(idp))

    def under_all_names(self, idps: Iterable[str]) -> list[str]:
        """A list of IdPs in a setting means the same IdPs after a rename."""
        return [name for idp in idps for name in self.all_names_of(idp)]

    def audience_of(self, sp: str) -> str:
        """Whom a hashedID is made for. The prefix keeps an SP from taking a sector's name."""
        for name, members in self.sectors.items():
            if sp in members:
                # A sector named after one of its members carries on that member's hashedIDs.
                return f"sp:{name}" if name in members else f"sector:{name}"
        return f"sp:{sp}"
