"""The scene `delegation`: a society vouches for a member, whom a journal knows by a hashedID."""

from werkzeug.wrappers import Request

from satosa_plugins.delegation.settings import Endpoints
from satosa_plugins.demo.society import Society
from satosa_plugins.demo.stage import DemoSite, Stage
from satosa_plugins.demo.walker import Page, Walker
from satosa_plugins.extras import require_installed
from satosa_plugins.saml.attribute_names import PROVENANCE

_GRADES = {grade: f"https://society.example/{grade}" for grade in ("regular", "fellow")}


class Vouching:
    template = "delegation.html"

    def __init__(self, stage: Stage) -> None:
        require_installed("delegation")
        self.idp, self.journal = stage.idp, stage.service("Journal", "read an article")
        ap, listener = DemoSite(stage, "Delegating AP", ["proxy", "delegation"]), stage.listen()
        self.account_url = f"{ap.url}/me/attributes"
        self.society = society = Society(listener.url, f"{self.account_url}/callback/society")
        listener.serve(society)
        (ap.path / "keys/society.secret").write_text(society.client_secret)
        label = {"en": "Membership", "ja": "会員種別"}
        source = {
            "name": {"en": "Example Society", "ja": "サンプル学会"},
            "issuer": society.url,
            "endpoints": {name: f"{society.url}/{name}" for name in Endpoints.model_fields},
            "client_id": "ap",
            "client_secret_file": "keys/society.secret",
            "client_authentication": "client_secret_post",
            "max_age": 0,
            "attributes": {"isMemberOf": {"label": label, "claim": "grade", "values": _GRADES}},
        }
        ap.edit("delegation.yaml", sources={"society": source})
        wanted = {"delegated": {"isMemberOf": "optional"}}
        ap.edit("pseudonyms.yaml", services={self.journal.entity_id: wanted})
        ap.use_the_idp()
        ap.be_idp_of(self.journal, "proxy", "/delegation")
        ap.start()

    def act(self, request: Request) -> str:
        if "revoke" in request.form:
            self.society.tokens.clear()
        elif request.form.get("grade") in _GRADES:
            self.society.grade = request.form["grade"]
        return ""

    def telling_requests(self) -> list[str]:
        """Those to the society that hold a hashedID, or the journal's name or port."""
        marks = [self.journal.name, self.journal.url.rpartition(":")[2] + "/"]
        marks += [self.journal.url, *(visit.user_id for visit in self.journal.log)]
        return [each for each in self.society.received if any(mark in each for mark in marks)]


def walk_delegation(scene: Vouching, walker: Walker) -> None:
    society, journal, browser = scene.society, scene.journal, walker.browser("professor1")

    def membership(*, consenting: bool = False) -> list[str]:
        def consent(page: Page) -> Page:
            return (
                page.press("Continue", {"share:society:isMemberOf": "on"}) if consenting else page
            )

        visit = walker.log_in("professor1", journal, "proxy", consent)
        released = [visit.attributes.get(name, []) for name in ("isMemberOf", PROVENANCE)]
        walker.show({journal.name: [visit.user_id, *released[0], *released[1]]})
        return released[0]

    walker.step("professor1 links the society on the AP's account page.")
    page = browser.open(scene.account_url).press("Link").press("Allow")
    walker.show({"IdP": [f"{each.user} -> {each.value}" for each in scene.idp.log]})
    walker.expect(_GRADES["regular"] in page.words, "the page shows what the society vouches for")

    walker.step(f"professor1 logs in at the {journal.name}, and agrees to share that.")
    walker.expect(membership(consenting=True) == [_GRADES["regular"]], "it learns the membership")

    walker.step("The society makes professor1 a fellow. The next login asks nothing.")
    society.grade = "fellow"
    walker.expect(membership() == [_GRADES["fellow"]], "the new value arrives")

    walker.step("The society revokes the grant.")
    society.tokens.clear()
    walker.expect(not membership(), "the value is no longer released")

    walker.step("professor1 links again, and then unlinks at the AP.")
    browser.open(scene.account_url).press("Link").press("Allow").press("Unlink")
    walker.expect(not society.tokens and not membership(), "the society's tokens are revoked")
    walker.expect(
        not scene.telling_requests(),
        f"none of the society's {len(society.received)} requests has a hashedID or the service",
    )
