"""The base of our plugins, through which `check`, `metadata` and `serve` learn about them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.errors import ConfigError, Fault, logger
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.site.models import LocalPath, Settings, nearest
from satosa_plugins.site.site import Site


class PluginSettings(Settings):
    site: LocalPath = Path("site.yaml")

    def further_files(self) -> list[tuple[Path, type[Settings]]]:
        """Other settings files, which `check` reads even when site.yaml is broken."""
        return []


class ConvertingSettings(PluginSettings):
    """For the plugins that issue or reverse hashedIDs."""

    pseudonyms: LocalPath = Path("pseudonyms.yaml")

    def further_files(self) -> list[tuple[Path, type[Settings]]]:
        return [(self.pseudonyms, PseudonymSettings)]


AnySettingsT = TypeVar("AnySettingsT", bound=Settings)
SettingsT = TypeVar("SettingsT", bound=PluginSettings)


class Configured(Generic[AnySettingsT]):
    """A plugin whose `config` is checked against a model."""

    settings_model: ClassVar[type[Settings]]
    settings: AnySettingsT

    def configure(
        self, config: Mapping[str, Any] | None, internal_attributes: Mapping[str, Any], name: str
    ) -> None:
        """Relative paths start at the working directory, as everywhere in SATOSA."""
        source = f"the plugin named {name}"
        self.settings = self.settings_model.parse(config, source, Path(), ["config"])  # type: ignore[assignment]
        if logging.getLogger("satosa").isEnabledFor(logging.DEBUG):
            logger.warning("SATOSA logs users' identifiers at DEBUG; raise its level in LOGGING")
        self.internal_attributes = internal_attributes
        self.mapping = AttributeMap(internal_attributes)
        self.set_up()

    def set_up(self) -> None:
        """Load whatever can fail, so that the site fails at its start and not at a login."""


class Plugin(Configured[SettingsT]):
    """A plugin that is part of an AP's site."""

    # Whether it may use the keys and records of a site that is one of two operators' sides.
    keeps_the_split: ClassVar[bool] = False

    @cached_property
    def site(self) -> Site:
        return Site.shared(self.settings.site)

    def configure(
        self, config: Mapping[str, Any] | None, internal_attributes: Mapping[str, Any], name: str
    ) -> None:
        super().configure(config, internal_attributes, name)
        if isinstance(self.settings, ConvertingSettings):
            policy = self.site.policy = PseudonymSettings.load(self.settings.pseudonyms)
            if policy.side and not self.keeps_the_split:
                problem = f"{type(self).__name__} would undo the split between two operators"
                remedy = "Run it on a site of its own."
                raise ConfigError(Fault(f"the plugin named {name}", "module", problem, remedy))
        with self.site.database.faults_as_config_errors():
            self.site.journal.catch_up()

    @property
    def policy(self) -> PseudonymSettings | None:
        """The pseudonyms.yaml that any of the site's plugins names, once all are set up."""
        policy: PseudonymSettings | None = self.site.policy
        return policy

    @classmethod
    def own_roles(cls, settings: SettingsT, site: Site, base_url: str, name: str) -> list[OwnRole]:
        """What the plugin adds to the site's metadata."""
        return []

    @classmethod
    def faults(
        cls, settings: SettingsT, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        """What `check` reports beyond the plugin's own keys. Must write nothing."""
        return []

    @classmethod
    def at_stake(cls, settings: SettingsT) -> Iterable[str]:
        """Sentences for `database restore` to print: what a restore costs this role's users."""
        return []


def chosen_backend(wanted: str | None, backend_names: Sequence[str], frontend: str) -> str:
    if wanted and wanted not in backend_names:
        source, remedy = f"the plugin named {frontend}", nearest(wanted, backend_names)
        raise ConfigError(Fault(source, "config.backend", "no backend has this name", remedy))
    return wanted or backend_names[0]
