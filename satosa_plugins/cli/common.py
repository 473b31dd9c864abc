"""What the sub-commands share."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from satosa_plugins.errors import ConfigError, Refusal

site_folder = click.argument(
    "folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path)
)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
existing_file = click.Path(exists=True, dir_okay=False, path_type=Path)


class Commands(click.Group):
    """Shows what the operator can mend as a message, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (ConfigError, Refusal) as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from None


def checked_by(validate: Callable[[str], str]) -> Callable[..., str | None]:
    def callback(
        _context: click.Context, _option: click.Parameter, value: str | None
    ) -> str | None:
        try:
            return None if value is None else validate(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))
