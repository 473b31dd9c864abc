"""Runs a site under gunicorn."""

import logging.config
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import WSGIApplication

from gunicorn.app.base import BaseApplication

from satosa_plugins import garbage
from satosa_plugins.admin_tasks.folder import Folder
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.frontends.attribute_authority import AttributeAuthority
from satosa_plugins.server.application import Application
from satosa_plugins.server.health_and_limits import HealthAndLimits
from satosa_plugins.server.huge_pages import use_huge_pages
from satosa_plugins.server.requests import MAX_LINE_BYTES
from satosa_plugins.server.tls import ServerContexts
from satosa_plugins.site.site import Site

_OUR_WORKER = "satosa_plugins.server.worker.PollingWorker"


class _Gunicorn(BaseApplication):  # type: ignore[misc]
    def __init__(self, served: WSGIApplication, site: Application, options: dict[str, Any]) -> None:
        self._served, self._options = served, options
        self.max_body_bytes, self.start_thread = site.max_body_bytes, site.start_thread
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._options.items():
            self.cfg.set(name, value)

    def load(self) -> WSGIApplication:
        return self._served


def serve(
    path: Path,
    bind: str,
    workers: int,
    threads: int,
    tls: tuple[Path, Path] | None,
    *,
    back_channel: bool,
) -> None:
    """`tls` is a certificate and its key. Faults are raised before any port is opened."""
    options = {
        "bind": bind,
        "workers": workers,
        "worker_class": _OUR_WORKER if sys.platform == "linux" else "gthread",
        "threads": threads,
        "timeout": 120,
        "limit_request_line": MAX_LINE_BYTES,
        "control_socket_disable": True,
        "proc_name": "satosa-ap",
    }
    folder = Folder.open(path)
    site = (
        Site.shared(folder.find(AttributeAuthority, "authority")[1].site) if back_channel else None
    )
    if site and not tls:
        # Away from port 443, a Shibboleth SP wants the server's key to be in the metadata.
        tls = site.settings.keys.signing[0].certificate, site.settings.keys.signing[0].key
    if tls:
        contexts = ServerContexts(*tls, site.peers if site else None)
        options.update(
            certfile=str(tls[0].absolute()), ssl_context=lambda _, __: contexts.current()
        )
    # Stock plugins read their files from the working directory.
    os.chdir(folder.path)
    _configure_logging(folder)
    application = Application(folder)
    application.prepare()
    options.update(
        post_fork=lambda _, __: use_huge_pages(),
        post_worker_init=lambda _: application.start_worker(),
    )
    garbage.keep_what_is_loaded()
    served: WSGIApplication = application
    if any(folder.ours()):
        own = folder.site()
        if own.settings.monitoring.metrics_token:
            counters = tempfile.mkdtemp(prefix="satosa-ap-")
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = counters
            options.update(on_exit=lambda _: shutil.rmtree(counters, ignore_errors=True))
        plugins = {entry.name for entry in folder.entries}
        served = HealthAndLimits(application, own, urlsplit(folder.conf.BASE).path, plugins)
    _Gunicorn(served, application, options).run()


def _configure_logging(folder: Folder) -> None:
    config = {"version": 1, "disable_existing_loggers": False, **(folder.conf.LOGGING or {})}
    try:
        logging.config.dictConfig(config)
    except (ValueError, TypeError, AttributeError, ImportError) as error:
        remedy = "See Python's logging.config."
        problem = f"{error}: {error.__cause__}" if error.__cause__ else str(error)
        raise ConfigError(Fault(str(folder.conf_file), "LOGGING", problem, remedy)) from None
    # An operator who chases a fault must be able to find the reference that the user was shown.
    logging.getLogger("satosa_plugins").disabled = False
