"""The keys of communities.yaml. config/communities.yaml explains each."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from satosa_plugins.communities.tokens import VALUE
from satosa_plugins.site.models import EntityID, LocalPath, Settings


def _value(text: str) -> str:
    if not VALUE.fullmatch(text):
        raise ValueError("expected a community's isMemberOf, as `community list` prints it")
    return text


def _hashed_id(text: str) -> str:
    """A pairwise-id will do."""
    return text.partition("@")[0].lower()


HashedID = Annotated[
    str, Field(pattern=r"^[A-Za-z2-7]{52,127}(@\S+)?$"), AfterValidator(_hashed_id)
]


class ServiceSettings(Settings):
    community: Annotated[str, AfterValidator(_value)] | None = None
    managers: list[HashedID] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.community) == bool(self.managers):
            raise ValueError("give either community or managers")
        return self


class CommunitySettings(Settings):
    entity_id: EntityID
    keys: list[LocalPath] = Field([Path("keys/community.key")], min_length=1)
    providers: list[EntityID] | None = None
    timeout: float = Field(3, ge=0.1, le=10)
    communities_per_person: int = Field(5, ge=0, le=1000)
    max_size: int = Field(10_000, ge=1, le=10_000_000)
    invitation_days: int = Field(14, ge=1, le=366)
    services: dict[EntityID, ServiceSettings] = Field(default_factory=dict)
