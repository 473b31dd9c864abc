"""A group of commands that imports only the one that is run, so that help and start-up are quick.

Help and shell completion list the commands from their summaries, without importing any.
"""

from collections.abc import Iterator, Mapping, MutableMapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from satosa_plugins import garbage
from satosa_plugins.cli.common import Commands

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem


class Listed(NamedTuple):
    """`module` is in this package, and has the command under its name, with _ in place of -.

    `summary` is the first sentence of the command's help. A test holds the two equal.
    """

    module: str
    summary: str


class _OnUse(MutableMapping[str, click.Command]):
    def __init__(self, listed: Mapping[str, Listed]) -> None:
        self.known: dict[str, Listed | click.Command] = dict(listed)

    def __getitem__(self, name: str) -> click.Command:
        found = self.known[name]
        if not isinstance(found, Listed):
            return found
        module = import_module(f"{__package__}.{found.module}")
        command: click.Command = getattr(module, name.replace("-", "_"))
        return command

    def __setitem__(self, name: str, command: click.Command) -> None:
        self.known[name] = command

    def __delitem__(self, name: str) -> None:
        del self.known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)


class LazyGroup(Commands):
    def __init__(self, *args: Any, listed: Mapping[str, Listed], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.commands = self._on_use = _OnUse(listed)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """As the process's program. A caller in Python uses `main`."""
        garbage.collect_seldom()
        return super().__call__(*args, **kwargs)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self._outline().format_commands(ctx, formatter)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list["CompletionItem"]:
        outline = self._outline()
        context = click.Context(outline, help_option_names=ctx.help_option_names)
        return outline.shell_complete(context, incomplete)

    def _outline(self) -> click.Group:
        """The same group, with an empty stand-in for each command that would be imported."""
        commands = {
            name: click.Command(name, help=each.summary) if isinstance(each, Listed) else each
            for name, each in self._on_use.known.items()
        }
        return click.Group(self.name, commands, params=self.params)
