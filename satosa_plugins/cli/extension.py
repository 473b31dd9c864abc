"""The command that writes the browser extension out."""

from pathlib import Path

import click

from satosa_plugins.hidden_login.pages import write_extension


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def extension(folder: Path) -> None:
    """Write the hidden login's browser extension into a new folder."""
    if folder.exists() and any(folder.iterdir()):
        raise click.ClickException(f"{folder} is not empty. Name a new folder.")
    write_extension(folder)
    click.echo(
        f"Wrote the extension. In chrome://extensions, turn on Developer mode, choose\n"
        f"Load unpacked, and pick {folder.absolute()}"
    )
