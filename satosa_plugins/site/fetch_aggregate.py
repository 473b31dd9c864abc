"""The process that fetches one aggregate into the cache. Its settings come on standard input."""

import sys
from pathlib import Path

from satosa_plugins import garbage


def main(cache: str, site_ca_file: str | None = None) -> None:
    garbage.collect_seldom()
    from satosa_plugins.errors import ConfigError, Refusal
    from satosa_plugins.site.remote_metadata import Aggregate
    from satosa_plugins.site.settings import RemoteSource
    from satosa_plugins.web.authorities import trust_in_this_process

    if site_ca_file:
        trust_in_this_process(Path(site_ca_file))
    try:
        Aggregate(RemoteSource.model_validate_json(sys.stdin.read()), Path(cache)).fetch_here()
    except (Refusal, ConfigError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
