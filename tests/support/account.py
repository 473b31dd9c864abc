"""A person at the account page."""

from lxml import html

from tests.support.peers import UPSTREAM_ID, Asked, name_id


def csrf_token(page):
    return html.fromstring(page.body).xpath("//input[@name='csrf_token']/@value")[0]


class Account:
    def __init__(self, ap, upstream_id=UPSTREAM_ID, **response):
        self.ap, self.browser, self.url = ap, ap.browser(), f"{ap.base}/me"
        self.identity = {"subject": name_id(upstream_id), **response}
        self.token = csrf_token(self.open("/data"))

    def open(self, path):
        return self.arrive(self.browser.get(self.url + path))

    def arrive(self, page):
        """Follows redirects, and logs in on the way."""
        while page.location:
            if "SAMLRequest" in page.query:
                asked = Asked.from_page(page)
                page = self.browser.post(asked.acs, self.ap.idp.response(asked, **self.identity))
            else:
                page = self.browser.get(page.location)
        return page

    def post(self, path, action, **fields):
        sent = {"csrf_token": self.token, "action": action, **fields}
        return self.browser.post(self.url + path, sent)

    def link(self, source, name="society", **answer):
        away = self.post("/attributes", "link", source=name)
        if not away.location:
            return away
        return self.arrive(self.browser.get(source.approve(away.location, **answer)))

    def approve(self, *items, sp=None):
        ticks = {f"share:{item}": "on" for item in items or ["society:isMemberOf"]}
        page = self.post("/attributes", "save", service=(sp or self.ap.sp).entity_id, **ticks)
        assert page.status == 303, page.text

    def to_service(self, sp=None, **request):
        """The AP's page after the IdP's answer in a proxied login."""
        _, asked = self.ap.start(self.browser, sp=sp, **request)
        return self.browser.post(asked.acs, self.ap.idp.response(asked, **self.identity))

    def log_in(self, sp=None, **request):
        return self.ap.receive(self.to_service(sp, **request), sp)

    def answer(self, page, *items, action="continue"):
        """On a page within a login."""
        url, fields = page.form
        hidden = {name: value for name, value in fields.items() if not name.startswith("share:")}
        ticks = {f"share:{item}": "on" for item in items}
        return self.browser.post(url, {**hidden, "action": action, **ticks})
