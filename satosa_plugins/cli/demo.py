"""The demo command."""

import contextlib
import logging
import signal
import sys

import click

from satosa_plugins.demo import SCENES
from satosa_plugins.demo.federation import Federation
from satosa_plugins.demo.hub import running_demo
from satosa_plugins.demo.walker import Walker, WalkFailed
from satosa_plugins.errors import logger


@click.command()
@click.option("--walk", "scene", type=click.Choice(list(SCENES)), help="Run it without a browser.")
def demo(scene: str | None) -> None:
    """Start a whole federation on loopback. It keeps nothing afterwards."""
    # An exception, unlike the default for this signal, lets the temporary keys be removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # The scenes provoke refusals, and tell of them in their own words.
    logger.setLevel(logging.ERROR)
    with running_demo() as hub:
        if scene:
            parties, walk = SCENES[scene]
            try:
                walk(hub.parties(parties), Walker(click.echo))
            except WalkFailed as error:
                raise click.ClickException(str(error)) from None
            return
        hub.parties(Federation)
        click.echo(f"Open {hub.url} in a browser. Ctrl-C stops the demo.")
        with contextlib.suppress(KeyboardInterrupt):
            signal.pause()
