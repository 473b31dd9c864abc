"""The other parties' set-up from deploy/, filled in for one site."""

from collections.abc import Mapping, Sequence
from urllib.parse import urlsplit

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape

from satosa_plugins.backends import SAMLBackend
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.frontends import AttributeAuthority
from satosa_plugins.operations.folder import Folder
from satosa_plugins.operations.shipped import shipped
from satosa_plugins.site.site import Site

SNIPPETS = ("shibboleth-sp", "simplesamlphp", "shibboleth-idp", "satosa-idp", "satosa-sp", "nginx")
EXAMPLE_SP = "https://sp.example.org/shibboleth"
EXAMPLE_IDP = "https://idp.example.org/idp/shibboleth"


def render_snippet(
    folder: Folder, name: str, sps: Sequence[str], idp: str, *, tls_client_auth: bool
) -> Mapping[str, str]:
    """Each file's text by its name."""
    entry, settings = folder.find(AttributeAuthority, "authority")
    site, base_url = Site.shared(settings.site), folder.conf.BASE
    (authority,) = AttributeAuthority.own_roles(settings, site, base_url, entry.name)
    location = urlsplit(authority.endpoints[0].location)
    if tls_client_auth and location.scheme != "https":
        problem, remedy = "TLS client certificates need an https URL", "Set it to one."
        raise ConfigError(Fault(entry.source, "config.location", problem, remedy))
    as_sp = [
        role.entity_id
        for each, its_settings in folder.ours()
        if issubclass(each.plugin, SAMLBackend)
        for role in each.plugin.own_roles(its_settings, site, base_url, each.name)
    ]
    values = {
        "authority": authority.entity_id,
        "location": location,
        "route": f"/{entry.name}/query",
        "ap_as_sp": [*as_sp, f"{base_url}/sp"][0],
        "signing": site.settings.keys.signing[0],
        "max_message_bytes": site.settings.max_message_bytes,
        "sps": sps,
        "idp": idp,
        "tls_client_auth": tls_client_auth,
    }
    root = shipped(f"deploy/{name}")
    environment = Environment(
        loader=FileSystemLoader(root),
        autoescape=select_autoescape(["xml"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["quoted"] = _single_quoted
    files = (file for file in environment.list_templates() if "__pycache__" not in file)
    texts = {file: (root / file).read_text(encoding="utf-8") for file in files}
    # A file with nothing to fill in is no template: log formats look like Jinja's tags.
    return {
        file: environment.get_template(file).render(values) if "{{" in text else text
        for file, text in texts.items()
    }


def _single_quoted(value: object) -> str:
    """A string literal for PHP and for nginx."""
    return "'" + str(value).replace("\\", "\\\\").replace("'", "\\'") + "'"
