"""The demo's BSS and anonymous IdP: two sites, each with its own keys and database."""

import json
from pathlib import Path

from sqlalchemy import select

from satosa_plugins.backends import AnonymousIdP
from satosa_plugins.demo.idp import IdP
from satosa_plugins.demo.party import HOST
from satosa_plugins.demo.sp import SP
from satosa_plugins.enrollment import tables
from satosa_plugins.frontends import BlindSignatureService
from satosa_plugins.operations.folder import Folder
from satosa_plugins.operations.init import init_site
from satosa_plugins.operations.publish import site_metadata
from satosa_plugins.server.application import Application
from satosa_plugins.site.files import read_yaml
from satosa_plugins.site.site import Site

_SHOWN = {
    "BSS": (tables.ledger,),
    "Anonymous IdP": (tables.accounts, tables.spent_tokens, tables.deletions),
}


class AnonymousSites:
    def __init__(self, folder: Path, bss_url: str, idp_url: str, home: IdP, sps: list[SP]) -> None:
        # A passkey needs a host name.
        idp_url = idp_url.replace(HOST, "localhost")
        self.bss_url, self.idp_url = f"{bss_url}/bss", f"{idp_url}/account"
        self.bss_entity_id, self.idp_entity_id = f"{bss_url}/sp", f"{idp_url}/idp"
        self.folder = folder
        bss, idp = self._folders = folder / "bss", folder / "anonymous"
        init_site(bss, bss_url, ["bss"], "bss.example", 2048)
        init_site(idp, idp_url, ["anonymous-idp"], "anonymous.example", 2048)
        plugin = read_yaml(bss / "plugins/bss.yaml")
        plugin["config"]["waiting_days"] = 0
        (bss / "plugins/bss.yaml").write_text(json.dumps(plugin))

        bss_metadata = _with_a_key(bss, BlindSignatureService, self.idp_entity_id)
        idp_metadata = _with_a_key(idp, AnonymousIdP, self.bss_entity_id)
        trusted = {
            bss: [idp_metadata, home.metadata()],
            idp: [bss_metadata, *(sp.metadata() for sp in sps)],
        }
        for site, documents in trusted.items():
            for number, document in enumerate(documents):
                (site / f"metadata/peers/{number}.xml").write_bytes(document)
        home.trust(bss_metadata)
        for sp in sps:
            sp.trust(idp_metadata)
            sp.idps["anonymous"] = self.idp_entity_id
        self.bss, self.anonymous_idp = (Application(Folder.open(each)) for each in self._folders)

    def databases(self) -> dict[str, list[tuple[str, dict[str, str]]]]:
        """Each site's rows about people, with their table's name, and long values in hex."""
        found: dict[str, list[tuple[str, dict[str, str]]]] = {}
        for (name, shown), folder in zip(_SHOWN.items(), self._folders, strict=True):
            with Site.shared(folder / "site.yaml").database.reading() as connection:
                found[name] = [
                    (
                        table.name,
                        {
                            k: v.hex() if isinstance(v, bytes) else str(v)
                            for k, v in row.items()
                            if v
                        },
                    )
                    for table in shown
                    for row in connection.execute(select(table)).mappings()
                ]
        return found

    def shared_values(self) -> set[str]:
        at_bss, at_idp = (
            {value for _, row in rows for value in row.values() if len(value) > 8}
            for rows in self.databases().values()
        )
        return at_bss & at_idp


def _with_a_key(path: Path, plugin: type, partner: str) -> bytes:
    """The site's metadata, after it has made a blind key for its partner."""
    folder = Folder.open(path)
    settings = folder.find(plugin, "")[1]
    settings.blind_keys(Site.shared(settings.site)).add(partner, 2048)
    return site_metadata(folder)
