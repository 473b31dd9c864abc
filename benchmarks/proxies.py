"""The proxies that are compared, and one login through any of them."""

from dataclasses import dataclass
from urllib.parse import urlencode

from benchmarks.bridge import Bridge
from tests.support.browser import FORM, Browser
from tests.support.peers import PERSISTENT, SP, Asked, IdP, name_id
from tests.support.processes import plain_satosa, serve
from tests.support.sites import AP
from tests.support.stock import use_stock_backend, use_stock_frontend
from tests.support.xml_security import find, key

STOCK, BARE_STOCK = "stock SATOSA", "stock without CA file"
SIMPLESAMLPHP, DROP_IN = "SimpleSAMLphp", "drop-in"
OURS = "serve"


@dataclass(frozen=True)
class Work:
    """What every proxy does. `bits` is the size of its own keys; the peers' have 2048."""

    encrypted: bool = False
    bits: int = 2048
    signs_requests: bool = False

    def __str__(self):
        kind = "signed and encrypted" if self.encrypted else "signed"
        return f"RSA-{self.bits}, {kind}" + ", request to the IdP signed" * self.signs_requests


def start(name, folder, work, workers):
    """The proxy, and its server as a context manager. Ours runs on its default flags."""
    own_key = key("proxy", work.bits)
    if name == SIMPLESAMLPHP:
        bridge = Bridge(folder, work.encrypted, own_key, work.signs_requests)
        return bridge, bridge.serve(workers)
    ap = AP.to_be_served(folder)
    for use in ("signing", "encryption"):
        pair = key(f"proxy {use}", work.bits)
        pair.write(ap.path / "keys" / use)
        setattr(ap, f"{use}_certificate", pair.certificate_pem)
    idp = IdP(flags='WantAuthnRequestsSigned="true"' * work.signs_requests)
    ap.trust(idp, SP(encryption_keys=[key("sp-encryption")] * work.encrypted))
    if name == OURS:
        return ap, serve(ap.path, ap.port)
    if name in (STOCK, BARE_STOCK):
        use_stock_frontend(ap, encrypt_assertion=work.encrypted)
        # Its outstanding requests live in one process.
        use_stock_backend(
            ap, allow_unsolicited=workers > 1, authn_requests_signed=work.signs_requests
        )
        hasher = {"module": "satosa.micro_services.hasher.Hasher", "name": "hasher"}
        ap.configure(
            "proxy_conf.yaml", MICRO_SERVICES=[hasher | {"config": {"": {"salt": "salt"}}}]
        )
    env = {"SSL_CERT_FILE": "/dev/null"} if name == BARE_STOCK else None
    return ap, plain_satosa(ap.path, ap.port, "--workers", workers, env=env)


class Login:
    """Each leg is made ready apart from being sent, so that the client's work can go untimed."""

    def __init__(self, proxy, encrypted, number, sp=None, **request):
        self.proxy, self.encrypted, self.number = proxy, encrypted, number
        self.browser, self.sp = Browser(), sp or proxy.sp
        self.url = f"{proxy.sso}?{self.sp.query(self.sp.request(proxy.sso, PERSISTENT, **request))}"

    def ask(self):
        self.page = self.browser.get(self.url)

    def authenticate(self):
        self.request_was_signed = "Signature" in self.page.query
        self.asked = Asked.from_page(self.page)
        response = self.proxy.idp.response(
            self.asked,
            subject=name_id(f"user-{self.number:032}"),
            encrypt_to=self.proxy.encryption_certificate if self.encrypted else None,
        )
        self.form = urlencode(response).encode()

    def answer(self):
        self.page = self.browser.request("POST", self.asked.acs, self.form, FORM)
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
    return login
