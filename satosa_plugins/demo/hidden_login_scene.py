"""The scene `hidden-login`: two services, and an IdP that cannot tell them apart."""

import json
import re
from collections.abc import Iterable
from io import BytesIO
from typing import Any
from urllib.parse import urlencode
from wsgiref.types import StartResponse, WSGIEnvironment

from satosa_plugins.demo.federation import SERVICES
from satosa_plugins.demo.party import MAX_MESSAGE_BYTES
from satosa_plugins.demo.sp import SP
from satosa_plugins.demo.stage import DemoSite, Stage
from satosa_plugins.demo.walker import Page, Walker
from satosa_plugins.hidden_login.messages import Request
from satosa_plugins.hidden_login.pages import write_extension
from satosa_plugins.web.body import read_body


class Hiding:
    template = "hidden_login.html"

    def __init__(self, stage: Stage) -> None:
        # Under another host name, as cookies take no notice of ports.
        self.idp = idp = DemoSite(stage, "Hidden IdP", ["hidden-idp"], host="localhost")
        idp.use_the_idp()
        idp.start()
        idp.listener.serve(self._record)
        self.received: list[str] = []
        self.extension = stage.folder / "extension"
        write_extension(self.extension)
        self.sps = [stage.service(*each) for each in SERVICES.items()]
        self._marks = [sp.url for sp in self.sps]
        for sp in self.sps:
            gateway = DemoSite(stage, f"{sp.name} gateway", ["hidden-rp"])
            gateway.trust(idp.metadata())
            gateway.use_the_idp()
            gateway.be_idp_of(sp, "proxy", "/hidden-login")
            gateway.start()
            self._marks.append(gateway.url)

    def telling_requests(self) -> list[str]:
        ports = "|".join(url.rpartition(":")[2] for url in self._marks)
        return [each for each in self.received if re.search(rf"(:|%3A)({ports})\b", each)]

    def _record(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        body = read_body(environ, MAX_MESSAGE_BYTES)
        lines = [f"{environ['REQUEST_METHOD']} {environ['RAW_URI']}"]
        lines += [f"{k[5:].lower()}: {v}" for k, v in environ.items() if k.startswith("HTTP_")]
        self.received.append("\n".join([*lines, body.decode(errors="replace")]).strip())
        return self.idp.application(environ | {"wsgi.input": BytesIO(body)}, start)

    @staticmethod
    def shortened(request: str) -> str:
        """Random and sealed values say nothing to a reader."""
        return re.sub(r"(?<==)[\w%+-]{24,}|\b[0-9a-f]{24}\b", "…", request)


def walk_hidden_login(scene: Hiding, walker: Walker) -> None:
    browser, views = walker.browser("student1"), []

    def as_the_extension(start: Page, deliver_to: str | None = None) -> Page:
        request = _message(start)
        told = urlencode({name: request[name] for name in Request.model_fields})
        answer = _message(browser.open(f"{request['idps'][0]}?{told}").press("Send"))["answer"]
        fields = {"answer": json.dumps(answer | {"nonce": request["nonce"]})}
        url = deliver_to or request["endpoint"]
        return browser.arrive(browser.session.post(url, fields, timeout=30))

    def start_at(sp: SP) -> Page:
        return browser.open(f"{sp.url}/login?way=proxy")

    for sp in scene.sps:
        walker.step(f"student1 logs in at the {sp.name}. This script plays the extension.")
        scene.received.clear()
        visit = walker.log_in("student1", sp, "proxy", as_the_extension)
        shown = [line for each in scene.received for line in scene.shortened(each).splitlines()]
        walker.show({"Hidden IdP": shown, sp.name: [visit.user_id, visit.affiliation]})
        walker.expect(not scene.telling_requests(), "no request names the service")
        # The time, and the length of the home IdP's answer, are not the service's doing.
        views.append([re.sub(r"(timestamp=|length: )\d+", "", line) for line in shown])
    walker.expect(views[0] == views[1], "both logins look the same, but for random values")

    library, forum = scene.sps
    walker.step(f"The {forum.name} takes an answer that it received to the {library.name}.")
    page = as_the_extension(start_at(forum), _message(start_at(library))["endpoint"])
    walker.expect("made for another service" in page.words, "it is refused as another service's")


def _message(page: Page) -> Any:
    return json.loads(page.find("//@data-message")[0])
