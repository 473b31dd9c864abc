"""What `check` has to say about pseudonyms.yaml."""

from collections.abc import Iterator
from pathlib import Path

from satosa_plugins.crypto import escrow
from satosa_plugins.errors import Fault
from satosa_plugins.pseudonyms.continuity import describe_change, is_a_change
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.peers import Role
from satosa_plugins.site.files import read_key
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
    if settings.escrow_public_key:
        yield from _escrow_faults(settings.escrow_public_key)

    database = Database(site.settings.database)
    converter = Converter(path, site, database)
    if not database.needs_migration():
        yield from converter.pins.faults()
        if converter.unreadable_records():
            problem = "some reversal records are sealed to another key"
            remedy = "Restore the right public key, and keep the private key of each."
            yield warning("escrow_public_key", problem, remedy)
        for sealing in converter.sealing_keys.all():
            if not sealing.retired and not site.peers.find("IdP", sealing.idp):
                problem = f"{sealing.idp} has a sealing key but is not in trusted metadata"
                yield warning("", problem, f"Restore its metadata, or retire {sealing.key_id}.")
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


def _escrow_faults(public_file: Path) -> Iterator[Fault]:
    """The private key need not be here. `init` leaves it beside the public one."""
    private_file = public_file.with_suffix(".key")
    if private_file.exists():
        yield from exposed_secret(private_file)
        private = read_key(private_file, escrow.load_private_key, escrow.PRIVATE_KEY)
        if private.public_key() != read_key(public_file, escrow.load_public_key, escrow.PUBLIC_KEY):
            problem = f"this is not the public key of {private_file.name}"
            yield Fault(str(public_file), "", problem, "Restore it, or nothing can be reversed.")
