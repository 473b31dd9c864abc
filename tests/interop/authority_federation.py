"""SimpleSAMLphp and the Shibboleth SP as shipped, with the AP on the back channel."""

import base64
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from satosa_plugins.crypto.secret import Secret
from tests.interop.shibboleth import ShibbolethSP
from tests.interop.simplesamlphp import USERS, Code, SimpleSAMLphp, php
from tests.support.browser import Browser
from tests.support.processes import free_port, program, running, serve
from tests.support.queries import add_sealing_key
from tests.support.sites import AP, snippet


@contextmanager
def nginx_front(ap, port):
    folder, secret = ap.path / "nginx", Secret.generate().to_base64()
    (ap.path / "keys/front.key").write_text(secret)
    front = {"addresses": ["127.0.0.1"], "secret": "keys/front.key"}
    ap.configure("plugins/attribute_authority.yaml", config={"tls_front": front})
    server = (snippet(ap, "nginx", folder) / "back-channel.conf").read_text()
    server = server.replace("listen ", "listen 127.0.0.1:").replace(":8080", f":{ap.port}")
    (folder / "satosa-ap-front-secret.conf").write_text(
        f'proxy_set_header X-Front-Secret "{secret}";'
    )
    temporary = "".join(
        f"{kind}_temp_path {folder};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ {temporary}\n{server.replace('/etc/nginx', str(folder))} }}"
    )
    command = [program("nginx", "nginx-light"), "-e", "stderr", "-c", folder / "nginx.conf"]
    with running(command, ("127.0.0.1", port), folder / "log"), serve(ap.path, ap.port):
        yield


@contextmanager
def federation(folder, way, authproc=None, roles=(), logging="shipped"):
    """The AP is not started: `start_ap` does that."""
    ap, port = AP.to_be_served(folder / "site", roles=roles), free_port()
    ap.trust()
    location = f"{ap.base if way == 'signed, http' else f'https://127.0.0.1:{port}'}/aa/query"
    ap.configure("plugins/attribute_authority.yaml", config={"location": location})
    sp = ShibbolethSP(scheme="https")
    filter_file = (
        snippet(ap, "simplesamlphp", folder / "filter", "--sp", sp.entity_id) / "seal-for-ap.php"
    )
    filter_file.write_text(filter_file.read_text().replace("/etc/simplesamlphp", str(folder)))
    filters = {49: Code(f"require {php(filter_file)}"), **(authproc or {})}
    idp = SimpleSAMLphp(folder / "idp", authproc=filters, signed_requests=False)

    def start_ap():
        if way == "signed, https":
            keys = ap.path / "keys/encryption"
            return serve(ap.path, port, f"--tls-cert={keys}.crt", f"--tls-key={keys}.key")
        if way == "client certificate":
            return serve(ap.path, port, "--back-channel")
        return serve(ap.path, ap.port) if way == "signed, http" else nginx_front(ap, port)

    def log_in(user=USERS[0], query=""):
        browser = Browser()
        start = browser.get(f"{sp.url}/Shibboleth.sso/Login?target={sp.url}/secure{query}")
        return browser, idp.log_in(browser, start, user)

    def adjust(_):
        sp.use_snippet(files, ap.metadata(), idp.metadata())
        if logging == "default":
            sp.use_default_logging()

    with ExitStack() as stack:
        stack.enter_context(idp.started())
        (ap.path / "metadata/peers/idp.xml").write_bytes(idp.metadata())
        key = add_sealing_key(ap, idp.entity_id)
        (folder / "ap-sealing.key").write_bytes(base64.b64encode(key) + b"\n")
        options = ["--sp", sp.entity_id, "--idp", idp.entity_id]
        options += [] if way.startswith("signed") else ["--tls-client-auth"]
        files = snippet(ap, "shibboleth-sp", folder / "sp", *options)
        stack.enter_context(sp.started(None, adjust=adjust))
        (ap.path / "metadata/peers/sp.xml").write_bytes(sp.metadata())
        idp.trust(sp.metadata())
        idp.trust(ap.metadata())
        yield SimpleNamespace(ap=ap, idp=idp, sp=sp, start_ap=start_ap, log_in=log_in)
