"""Writes a new site that runs as it is."""

import json
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from string import Template
from urllib.parse import urlsplit

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from satosa_plugins.crypto import escrow
from satosa_plugins.crypto.key_pairs import KeyPair, private_pem
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.operations.shipped import shipped
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.site.site import Site
from satosa_plugins.storage.database import Database

DEFAULT_KEY_BITS = 3072

_DATABASE = "data/site.sqlite3"


@dataclass(frozen=True)
class Role:
    """The files in config/plugins/ that a role needs."""

    frontends: tuple[str, ...] = ()
    backends: tuple[str, ...] = ()
    micro_services: tuple[str, ...] = ()


ROLES = {
    "proxy": Role(("proxy_idp",), ("saml_backend",), ("hashed_id",)),
    "authority": Role(("attribute_authority",)),
    # Holds the escrow private key.
    "incidents": Role(),
}
DEFAULT_ROLES = ("proxy", "authority", "incidents")


def init_site(folder: Path, base_url: str, roles: Collection[str], scope: str, bits: int) -> None:
    """Writes nothing if any of the site's files exists."""
    chosen = [role for name, role in ROLES.items() if name in roles]
    if not any(role.frontends for role in chosen):
        problem = "these roles serve nothing on their own"
        raise ConfigError(Fault(str(folder), "--role", problem, "Add proxy or authority."))
    files = _config_files(base_url, scope, chosen) | _key_files(base_url, bits)
    for name in (*files, _DATABASE):
        if os.path.lexists(folder / name):
            remedy = "Choose a new folder: init never overwrites."
            raise ConfigError(Fault(str(folder / name), "", "exists already", remedy))

    for name, mode in (
        ("metadata/peers", 0o755),
        ("plugins", 0o755),
        ("keys", 0o700),
        ("data", 0o700),
    ):
        (folder / name).mkdir(mode, parents=True, exist_ok=True)
    for name, content in files.items():
        secret = name.startswith("keys/") or name == "proxy_conf.yaml"
        write_new(folder / name, content, 0o600 if secret else 0o644)
    site = Site(folder / "site.yaml")
    database = Database(site.settings.database)
    database.create()
    Converter(folder / "pseudonyms.yaml", site, database).pins.enforce()
    database.close()


def write_new(path: Path, content: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _config_files(base_url: str, scope: str, roles: list[Role]) -> dict[str, bytes]:
    plugins = {
        kind: [*dict.fromkeys(f"plugins/{n}.yaml" for role in roles for n in getattr(role, kind))]
        for kind in ("frontends", "backends", "micro_services")
    }
    plugins["backends"] = plugins["backends"] or ["plugins/no_login.yaml"]
    values = {
        **plugins,
        "base_url": base_url,
        "idp_entity_id": f"{base_url}/idp",
        "sp_entity_id": f"{base_url}/sp",
        "scope": scope,
        "state_encryption_key": Secret.generate().to_base64(),
        "name_en": f"Attribute provider at {scope}",
        "name_ja": f"{scope} 属性プロバイダ",
        "technical_email": f"webmaster@{scope}",
        "support_email": f"support@{scope}",
        "security_email": f"security@{scope}",
    }
    # JSON is YAML, and its quoting keeps every value a single scalar or list.
    quoted = {key: json.dumps(value, ensure_ascii=False) for key, value in values.items()}
    names = ["proxy_conf.yaml", "site.yaml", "pseudonyms.yaml", "internal_attributes.yaml"]
    names += [name for group in plugins.values() for name in group]
    texts = {name: shipped(f"config/{name}").read_text(encoding="utf-8") for name in names}
    return {name: Template(text).substitute(quoted).encode() for name, text in texts.items()}


def _key_files(base_url: str, bits: int) -> dict[str, bytes]:
    escrow_key = X25519PrivateKey.generate()
    files = {
        "keys/escrow.key": private_pem(escrow_key),
        "keys/escrow.pub": escrow.public_pem(escrow_key),
    }
    for name in ("derivation", "state"):
        files[f"keys/{name}.key"] = f"{Secret.generate().to_base64()}\n".encode()
    for name in ("signing", "encryption"):
        pair = KeyPair.generate(urlsplit(base_url).hostname or "", bits)
        files[f"keys/{name}.key"] = private_pem(pair.private_key)
        files[f"keys/{name}.crt"] = pair.certificate_pem
    return files
