"""The proxies that are compared, and one login through any of them."""

from functools import partial

from benchmarks.bridge import Bridge
from tests.support.browser import Browser
from tests.support.peers import PERSISTENT, SP, Asked, name_id
from tests.support.processes import plain_satosa, serve
from tests.support.sites import AP
from tests.support.stock import use_stock_backend, use_stock_frontend
from tests.support.xml_security import find, key

STOCK, BARE_STOCK = "stock SATOSA", "stock without CA file"
SIMPLESAMLPHP, DROP_IN = "SimpleSAMLphp", "drop-in"
# The first is as deploy/ runs it, and has one thread as the others do.
OURS, THREADED = "serve --threads 1", "serve, 4 threads"


def start(name, folder, encrypted, workers):
    """The proxy, and its server as a context manager."""
    if name == SIMPLESAMLPHP:
        bridge = Bridge(folder, encrypted)
        return bridge, bridge.serve(workers)
    ap = AP.to_be_served(folder)
    ap.trust(ap.idp, SP(encryption_keys=[key("sp-encryption")] * encrypted))
    if name in (STOCK, BARE_STOCK):
        use_stock_frontend(ap, encrypt_assertion=encrypted)
        # Its outstanding requests live in one process.
        use_stock_backend(ap, allow_unsolicited=workers > 1)
        hasher = {"module": "satosa.micro_services.hasher.Hasher", "name": "hasher"}
        ap.configure(
            "proxy_conf.yaml", MICRO_SERVICES=[hasher | {"config": {"": {"salt": "salt"}}}]
        )
    if name in (OURS, THREADED):
        threads = 1 if name == OURS else 4
        return ap, serve(ap.path, ap.port, "--workers", workers, "--threads", threads)
    server = plain_satosa
    if name == BARE_STOCK:
        server = partial(plain_satosa, env={"SSL_CERT_FILE": "/dev/null"})
    return ap, server(ap.path, ap.port, "--workers", workers)


class Login:
    """Each leg is made ready apart from being sent, so that the client's work can go untimed."""

    def __init__(self, proxy, encrypted, number, sp=None, **request):
        self.proxy, self.encrypted, self.number = proxy, encrypted, number
        self.browser, self.sp = Browser(), sp or proxy.sp
        self.url = f"{proxy.sso}?{self.sp.query(self.sp.request(proxy.sso, PERSISTENT, **request))}"

    def ask(self):
        self.page = self.browser.get(self.url)

    def authenticate(self):
        self.asked = Asked.from_page(self.page)
        self.response = self.proxy.idp.response(
            self.asked,
            subject=name_id(f"user-{self.number:032}"),
            encrypt_to=self.proxy.encryption_certificate if self.encrypted else None,
        )

    def answer(self):
        self.page = self.browser.post(self.asked.acs, self.response)
        while self.page.location:
            self.page = self.browser.get(self.page.location)

    def verify(self):
        answer = self.sp.receive(self.page, self.proxy.signing_certificate)
        assert "user-" not in answer.hashed_id
        assert answer.name_id.get("Format") == PERSISTENT
        assert bool(find(answer.response, "saml:EncryptedAssertion")) == self.encrypted


def log_in(*arguments, **options):
    login = Login(*arguments, **options)
    for step in (login.ask, login.authenticate, login.answer, login.verify):
        step()
