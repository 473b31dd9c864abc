"""Between SAML attributes and SATOSA's internal ones.

SATOSA's own mapper logs every value at DEBUG, upstream IDs included, so it is not called.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from satosa_plugins.errors import Fault
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.upstream import ATTRIBUTE_KINDS
from satosa_plugins.saml.attribute_names import (
    IS_MEMBER_OF,
    PAIRWISE_ID,
    PROVENANCE,
    TARGETED_ID,
    friendly_name,
)

SOURCE = "internal_attributes.yaml"

_T = TypeVar("_T")


class AttributeMap:
    def __init__(self, internal_attributes: Mapping[str, Any]) -> None:
        self.saml_names: dict[str, list[str]] = {
            internal: [friendly_name(name) for name in profiles["saml"]]
            for internal, profiles in internal_attributes["attributes"].items()
            if profiles.get("saml")
        }
        self._pairs = [
            (name, internal)
            for internal, names in self.saml_names.items()
            for name in dict.fromkeys(names)
        ]

    def unmapped(self, needed: Iterable[str]) -> list[Fault]:
        missing = set(needed) - {names[0] for names in self.saml_names.values()}
        return [
            Fault(SOURCE, "attributes", f"{name} is not mapped", f"Add one with `saml: [{name}]`.")
            for name in sorted(missing)
        ]

    def to_internal(self, attributes: Mapping[str, Sequence[_T]]) -> dict[str, list[_T]]:
        collected: dict[str, list[_T]] = {}
        for name, internal in self._pairs:
            if attributes.get(name):
                collected.setdefault(internal, []).extend(attributes[name])
        return collected

    def to_saml(self, attributes: Mapping[str, Sequence[_T]]) -> dict[str, list[_T]]:
        """Each attribute goes by the first of its SAML names, as in SATOSA."""
        named = {}
        for internal, values in attributes.items():
            if internal in self.saml_names and isinstance(values, (list, tuple)):
                named[self.saml_names[internal][0]] = [*values]
        return named

    def faults(self, settings: PseudonymSettings) -> Iterator[Fault]:
        """An attribute that SATOSA's map drops or merges would change which ID is hashed."""
        needed = {PAIRWISE_ID, TARGETED_ID, *settings.release}
        needed.update([IS_MEMBER_OF] if settings.communities else [])
        for kinds in (settings.upstream_ids, *map(settings.kinds_for, settings.idps)):
            needed.update(kind for kind in kinds if kind in ATTRIBUTE_KINDS)
        for service in settings.services.values():
            needed.update(service.release or (), service.identifying_attributes)
            needed.update(service.delegated, [PROVENANCE] if service.delegated else [])
        yield from self.unmapped(needed)
        for internal, saml_names in self.saml_names.items():
            if len(set(saml_names)) > 1 and set(saml_names) & set(ATTRIBUTE_KINDS):
                problem = f"an identifier shares this attribute: {', '.join(saml_names)}"
                remedy = "Give each identifier an attribute of its own."
                yield Fault(SOURCE, f"attributes.{internal}", problem, remedy)
