"""Sets the demo's parties up, as their operators would, and reports what each holds."""

import json
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import select
from werkzeug.wrappers import Request

from satosa_plugins import enrollment
from satosa_plugins.demo.anonymous_sites import AnonymousSites
from satosa_plugins.demo.cases import Cases
from satosa_plugins.demo.idp import OFFICERS, SCOPE, IdP
from satosa_plugins.demo.party import PAGES, Listener, Routed, language_of
from satosa_plugins.demo.sp import SP, Visit
from satosa_plugins.errors import BadMessage
from satosa_plugins.operations.folder import Folder
from satosa_plugins.operations.init import DEFAULT_ROLES, init_site
from satosa_plugins.operations.publish import site_metadata
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.tables import reversals
from satosa_plugins.server.application import Application
from satosa_plugins.site.files import read_yaml
from satosa_plugins.site.site import Site
from satosa_plugins.web.reply import Reply, redirect

_SERVICES = {"Library": "borrowed a book on debt", "Health forum": "asked about insomnia"}


@dataclass(frozen=True)
class LeakedLine:
    """A line of an SP's log in the IdP's hands. `user` is whom the IdP finds behind it."""

    sp: SP
    visit: Visit
    user: str | None


class Federation(Routed):
    """Also serves the overview page."""

    def __init__(self, url: str, idp: IdP, sps: list[SP], ap_url: str, ap_folder: Path) -> None:
        self.url, self.idp, self.sps = url, idp, sps
        self.routes = {("GET", "/"): self._overview, ("POST", "/"): self._act}
        self.enrollment: AnonymousSites | None = None
        self.cases = Cases(ap_url, idp)
        self.csrf_token = secrets.token_urlsafe()
        self.names = {sp.entity_id: sp.name for sp in sps} | {f"{ap_url}/sp": "AP"}

        init_site(ap_folder, ap_url, DEFAULT_ROLES, "ap.example", 2048)
        for number, party in enumerate((idp, *sps)):
            (ap_folder / "metadata" / "peers" / f"{number}.xml").write_bytes(party.metadata())
        policy = read_yaml(ap_folder / "incidents.yaml")
        policy["officers"]["people"] = {f"{name}@{SCOPE}": {} for name in OFFICERS}
        (ap_folder / "incidents.yaml").write_text(json.dumps(policy))
        folder = Folder.open(ap_folder)
        self.ap = Application(folder)
        self.site = Site.shared(ap_folder / "site.yaml")
        ap_metadata = site_metadata(folder)
        idp.trust(ap_metadata)
        self.converter = Converter(ap_folder / "pseudonyms.yaml", self.site, self.site.database)
        idp.sealing = self.converter.sealing_keys.add(idp.entity_id), f"{ap_url}/sp"
        for sp in sps:
            idp.trust(sp.metadata())
            sp.trust(idp.metadata())
            sp.trust(ap_metadata)
            sp.idps = {
                "direct": idp.entity_id,
                "authority": idp.entity_id,
                "proxy": f"{ap_url}/idp",
            }

    def add_enrollment(self, sites: AnonymousSites) -> None:
        self.enrollment = sites
        self.names[sites.bss_entity_id] = "BSS"
        self.routes["GET", "/enrollment"] = lambda request: PAGES.render(
            "enrollment.html", language_of(request), federation=self, sites=sites
        )

    def ap_rows(self) -> list[tuple[str, str, bytes]]:
        """The hashedID, the service and the sealed record, from the AP's real database."""
        with self.site.database.reading() as connection:
            rows = connection.execute(select(reversals)).all()
        return [(r.hashed_id, self.names[r.audience.removeprefix("sp:")], r.sealed) for r in rows]

    def backflow(self) -> list[LeakedLine]:
        users = {issued.value: issued.user for issued in self.idp.log}
        return [LeakedLine(sp, each, users.get(each.user_id)) for sp in self.sps for each in sp.log]

    def _overview(self, request: Request) -> Reply:
        return PAGES.render("overview.html", language_of(request), federation=self)

    def _act(self, request: Request) -> Reply:
        form = request.form
        if form.get("csrf_token") != self.csrf_token:
            raise BadMessage("the form did not come from this page")
        for sp in self.sps:
            if any(visit.user_id == form.get("report") for visit in sp.log):
                self.cases.report(sp, form["report"])
        if case := self.cases.all.get(form.get("redeem", "")):
            self.cases.redeem(case)
        return redirect(f"{self.url}/#cases")


@contextmanager
def running_federation() -> Iterator[Federation]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="satosa-ap-demo-")))
        hub, ap, idp, bss, anonymous, *sps = (
            stack.enter_context(closing(Listener())) for _ in range(7)
        )
        services = [
            SP(listener.url, name, activity, hub.url)
            for listener, (name, activity) in zip(sps, _SERVICES.items(), strict=True)
        ]
        federation = Federation(hub.url, IdP(idp.url), services, ap.url, folder / "ap")
        if enrollment.is_installed():
            sites = AnonymousSites(folder, bss.url, anonymous.url, federation.idp, services)
            federation.add_enrollment(sites)
            bss.serve(sites.bss)
            anonymous.serve(sites.anonymous_idp)
        hub.serve(federation)
        ap.serve(federation.ap)
        idp.serve(federation.idp)
        for listener, service in zip(sps, services, strict=True):
            listener.serve(service)
        yield federation
