"""Puts SATOSA's own plugins into a site."""

import json

from tests.support.peers import POST, REDIRECT
from tests.support.processes import program

_SHA256 = {
    "signing_algorithm": "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
    "digest_algorithm": "http://www.w3.org/2001/04/xmlenc#sha256",
}


def _pysaml2(ap, role):
    return {
        "entityid": f"{ap.base}/{role}",
        "xmlsec_binary": program("xmlsec1", "xmlsec1"),
        "key_file": str(ap.path / "keys/signing.key"),
        "cert_file": str(ap.path / "keys/signing.crt"),
        "metadata": {"local": [str(ap.path / "metadata/peers")]},
    }


def use_stock_frontend(ap, **policy):
    policy |= {"name_form": "urn:oasis:names:tc:SAML:2.0:attrname-format:uri"}
    idp = {"endpoints": {"single_sign_on_service": []}, "policy": {"default": policy}, **_SHA256}
    config = {
        "idp_config": _pysaml2(ap, "idp") | {"service": {"idp": idp}},
        "endpoints": {"single_sign_on_service": {REDIRECT: "sso/redirect"}},
    }
    module = "satosa.frontends.saml2.SAMLFrontend"
    ap.configure("plugins/stock_frontend.yaml", module=module, name="idp", config=config)
    ap.configure("proxy_conf.yaml", FRONTEND_MODULES=["plugins/stock_frontend.yaml"])
    ap.sso = f"{ap.base}/sp/sso/redirect"


def use_stock_backend(ap, **options):
    endpoints = {"assertion_consumer_service": [[f"{ap.base}/sp/acs", POST]]}
    sp = {"endpoints": endpoints, "allow_unsolicited": False, **_SHA256, **options}
    keys = {
        "key_file": str(ap.path / "keys/encryption.key"),
        "cert_file": str(ap.path / "keys/encryption.crt"),
    }
    config = _pysaml2(ap, "sp") | {"service": {"sp": sp}, "encryption_keypairs": [keys]}
    module = "satosa.backends.saml2.SAMLBackend"
    ap.configure(
        "plugins/stock_backend.yaml", module=module, name="sp", config={"sp_config": config}
    )
    ap.configure("proxy_conf.yaml", BACKEND_MODULES=["plugins/stock_backend.yaml"])


def use_oidc_frontend(ap, redirect_uri, *client_ids):
    client = {"response_types": ["code"], "redirect_uris": [redirect_uri]}
    client |= {"client_secret": "secret", "token_endpoint_auth_method": "client_secret_post"}
    (ap.path / "clients.json").write_text(
        json.dumps(dict.fromkeys(client_ids, client | {"subject_type": "public"}))
    )
    provider = {
        "response_types_supported": ["code"],
        "subject_types_supported": ["public"],
        "scopes_supported": ["openid", "email", "affiliation"],
        "extra_scopes": {"affiliation": ["eduperson_scoped_affiliation"]},
    }
    config = {
        "signing_key_path": "keys/signing.key",
        "client_db_path": "clients.json",
        "sub_mirror_public": True,
        "provider": provider,
    }
    module = "satosa.frontends.openid_connect.OpenIDConnectFrontend"
    ap.configure("plugins/oidc.yaml", module=module, name="oidc", config=config)
    ap.configure("proxy_conf.yaml", FRONTEND_MODULES=["plugins/oidc.yaml"])
