"""SimpleSAMLphp, the AP as a proxy, and the Shibboleth SP, joined by metadata alone."""

import re
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from urllib.parse import urlencode

from tests.interop import shibboleth, simplesamlphp
from tests.interop.shibboleth import ShibbolethSP
from tests.interop.simplesamlphp import USERS, SimpleSAMLphp
from tests.interop.views import view
from tests.support.browser import Browser
from tests.support.peers import PERSISTENT
from tests.support.processes import serve
from tests.support.sites import AP


@dataclass
class Federation:
    ap: AP
    idp: SimpleSAMLphp
    sp: ShibbolethSP

    def login_url(self, **options):
        query = urlencode({"target": f"{self.sp.url}/secure", **options})
        return f"{self.sp.url}/Shibboleth.sso/Login?{query}"

    def attempt(self, user=USERS[0], browser=None, **options):
        browser = browser or Browser()
        return self.idp.log_in(browser, browser.get(self.login_url(**options)), user)

    def log_in(self, user=USERS[0], browser=None, **options):
        browser = browser or Browser()
        page = self.attempt(user, browser, **options)
        ap_key = self.ap.key("encryption")
        seen_by_idp = view(
            browser, simplesamlphp.HOST, self.sp.key if "entityID" in options else ap_key
        )
        seen_by_sp = view(browser, shibboleth.HOST, self.sp.key)
        return SimpleNamespace(
            browser=browser,
            environment=self.sp.environment(page),
            seen_by_idp=seen_by_idp,
            seen_by_sp=seen_by_sp,
            upstream_id=re.search(r"<saml:NameID[^>]*>([^<]+)", seen_by_idp)[1],
            name_id=re.search(r"<saml:NameID[^>]*>([^<]+)", seen_by_sp)[1],
        )


@contextmanager
def federation(folder, encrypt, name_format=PERSISTENT, sessions="", prepare=None, roles=()):
    ap = AP.to_be_served(folder / "site", roles=roles)
    ap.trust()
    ap.configure("proxy_conf.yaml", LOGGING={"loggers": {"satosa": {"level": "DEBUG"}}})
    idp = SimpleSAMLphp(folder / "idp", encrypt=encrypt, name_format=name_format)
    sp = ShibbolethSP(encrypt=encrypt, sessions=sessions)
    if prepare:
        prepare(ap, idp, sp)
    with ExitStack() as stack:
        stack.enter_context(idp.started())
        (ap.path / "metadata/peers/idp.xml").write_bytes(idp.metadata())
        stack.enter_context(sp.started(f"{ap.base}/idp", ap.metadata(), idp.metadata()))
        (ap.path / "metadata/peers/sp.xml").write_bytes(sp.metadata())
        idp.trust(ap.metadata())
        idp.trust(sp.metadata())
        stack.enter_context(serve(ap.path, ap.port))
        yield Federation(ap, idp, sp)
