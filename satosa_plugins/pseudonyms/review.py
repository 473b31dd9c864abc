"""What `check` has to say about pseudonyms.yaml."""

from collections.abc import Iterator
from pathlib import Path

from satosa_plugins.errors import Fault
from satosa_plugins.pseudonyms.continuity import describe_change, is_a_change
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.peers import Role
from satosa_plugins.site.models import nearest
from satosa_plugins.site.site import Site, exposed_secret
from satosa_plugins.storage.database import Database


def review(path: Path, site: Site) -> Iterator[Fault]:
    settings = PseudonymSettings.load(path)

    def warning(key: str, problem: str, remedy: str) -> Fault:
        return Fault(str(path), key, problem, remedy, "warning")

    for sp, service in settings.services.items():
        if service.identifying_attributes:
            listed = ", ".join(service.identifying_attributes)
            problem = f"releasing {listed} undoes the protection: this SP's log names its users"
            key = f"services.{sp}.identifying_attributes"
            yield warning(key, problem, "Remove it unless the SP must know who they are.")
    if settings.accept_new_ids:
        problem = "a further change of these hashedIDs would pass unnoticed"
        yield warning("accept_new_ids", problem, "Empty the list once the site has restarted.")
    yield from exposed_secret(settings.derivation_key)

    database = Database(site.settings.database)
    converter = Converter(path, site, database)
    if not database.needs_migration():
        yield from converter.pins.faults()
        for issuer, history in converter.history.by_issuer():
            if is_a_change(history):
                yield warning(f"idps.{issuer}", describe_change(history), "Ask it to send both.")

    members = [sp for sector in settings.sectors.values() for sp in sector]
    named: list[tuple[str, Role, list[str]]] = [
        ("idps", "IdP", [*settings.idps]),
        ("services", "SP", [*settings.services]),
        ("sectors", "SP", members),
    ]
    for key, role, entity_ids in named:
        for entity_id in entity_ids:
            if not site.peers.find(role, entity_id):
                known = (peer.entity_id for peer in site.peers.current(role))
                problem = f"{entity_id} is not in trusted metadata"
                yield warning(key, problem, nearest(entity_id, known))
