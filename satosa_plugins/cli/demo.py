"""The demo command."""

import contextlib
import signal
import sys

import click

from satosa_plugins.demo import SCENES
from satosa_plugins.demo.federation import running_federation
from satosa_plugins.demo.walker import Walker, WalkFailed


@click.command()
@click.option("--walk", "scene", type=click.Choice(list(SCENES)), help="Run it without a browser.")
def demo(scene: str | None) -> None:
    """Start a whole federation on loopback. It keeps nothing afterwards."""
    # An exception, unlike the default for this signal, lets the temporary keys be removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with running_federation() as federation:
        if scene:
            try:
                SCENES[scene](federation, Walker(click.echo))
            except WalkFailed as error:
                raise click.ClickException(str(error)) from None
            return
        click.echo(f"Open {federation.url} in a browser. Ctrl-C stops the demo.")
        with contextlib.suppress(KeyboardInterrupt):
            signal.pause()
