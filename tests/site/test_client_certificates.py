import ssl
from urllib.parse import quote

import pytest

from satosa_plugins.crypto.secret import Secret
from tests.support.peers import SP
from tests.support.processes import serve
from tests.support.queries import BackChannel
from tests.support.sites import AP
from tests.support.xml_security import key

SECRET = Secret.generate().to_base64()


def behind_a_front(ap, *addresses):
    (ap.path / "keys/front.key").write_text(SECRET)
    front = {"addresses": list(addresses), "secret": "keys/front.key"}
    ap.configure("plugins/attribute_authority.yaml", config={"tls_front": front})


def forwarded(certificate, secret=SECRET):
    return {"X-Client-Certificate": certificate, "X-Front-Secret": secret}


def test_only_the_configured_front_may_pass_a_certificate_on(http_ap):
    ap, pem = http_ap, key("sp").certificate_pem.decode()
    channel = BackChannel(ap)

    def passes(headers):
        return channel.ask(signer=None, headers=headers).assertion is not None

    with serve(ap.path, ap.port):
        assert not passes(forwarded(quote(pem)))
        assert not passes(forwarded(quote(pem), ""))
    behind_a_front(ap, "127.0.0.9")
    with serve(ap.path, ap.port):
        assert not passes(forwarded(quote(pem)) | {"X-Forwarded-For": "127.0.0.9"})
    behind_a_front(ap, "127.0.0.0/8")
    with serve(ap.path, ap.port):
        for spelling in (quote(pem), pem.replace("\n", " ").strip(), key("sp").certificate_base64):
            assert passes(forwarded(spelling))
        assert not passes(forwarded(quote(pem), "guess"))
        for other in (key("stranger").certificate_base64, "(null)", "AAAA", ""):
            assert not passes(forwarded(other))


def test_a_certificate_on_the_socket_authenticates_its_own_sp_only(tmp_path):
    def client(identity):
        context = ssl._create_unverified_context()
        context.load_cert_chain(*identity.write(tmp_path / "client")[::-1])
        return context

    # Many SPs' certificates have the same subject, such as localhost.
    twin = key("sp", 3072)
    ap = AP.to_be_served(tmp_path / "site", "https")
    ap.trust(ap.idp, ap.sp, SP("https://twin.example/sp", [twin]))
    channel = BackChannel(ap)
    with serve(ap.path, ap.port, "--back-channel"):
        assert channel.ask(signer=None, tls=client(key("sp"))).status == ["Success"]
        assert channel.ask(signer=None, tls=client(twin)).assertion is None
        assert channel.ask(signer=None).assertion is None
        assert channel.ask().status == ["Success"]
        with pytest.raises(OSError):  # noqa: PT011
            channel.ask(signer=None, tls=client(key("stranger")))
