"""A hidden IdP and a gateway, with the extension's part played from the documented messages."""

import json
from urllib.parse import urlencode

from lxml import html

from tests.support.peers import Asked
from tests.support.sites import AP, Published

FOR_THE_IDP = ("token", "timestamp", "scope", "key")


def for_the_extension(body):
    return json.loads(html.fromstring(body).get_element_by_id("hidden-login").get("data-message"))


class HiddenIdP(AP):
    def __init__(self, path, base="https://hidden.example", roles=("hidden-idp",)):
        super().__init__(path, base, roles)

    def ask(self, request, browser=None, **changes):
        query = urlencode({name: request[name] for name in FOR_THE_IDP} | changes)
        return (browser or self.browser()).get(f"{self.base}/hidden/login?{query}")

    def consent_page(self, request, response=None, **changes):
        browser = self.browser()
        asked = Asked.from_page(self.ask(request, browser, **changes))
        return browser.post(asked.acs, self.idp.response(asked, **response or {}))

    def delivery(self, request, response=None, **changes):
        url, fields = self.consent_page(request, response, **changes).form
        page = self.browser().post(url, fields | {"action": "continue"})
        return for_the_extension(page.body)["answer"] | {"nonce": request["nonce"]}


class Gateway(AP):
    def __init__(self, path, idp, base="https://gateway.service.example"):
        super().__init__(path, base, ("hidden-rp",))
        self.trust(self.idp, self.sp, Published(idp))

    def begin(self, **request):
        browser = self.browser()
        return browser, for_the_extension(self.send(browser, **request).body)

    def deliver(self, browser, delivery):
        return browser.post(f"{self.base}/hidden/answer", {"answer": json.dumps(delivery)})
