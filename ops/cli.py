"""The `stream-poc` command."""

import importlib
import os
import pkgutil
import sys

import click

from stream_poc.errors import InputError, StreamPocError
from stream_poc.ops import commands


class _LazyGroup(click.Group):
    """Imports only the command that runs, so that `scan` does not wait for Faust."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [found.name.replace("_", "-") for found in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        name = cmd_name.replace("-", "_")
        command: click.Command = getattr(
            importlib.import_module(f"{commands.__name__}.{name}"), name
        )
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stream-poc")
def cli() -> None:
    """Find points of compromise in card payments, and say which cards to reissue."""


def main() -> None:
    try:
        cli(prog_name="stream-poc")
    except StreamPocError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.filename is None:
            raise
        path = os.fsdecode(error.filename)
        click.echo(f"Error: {path}: {error.strerror}. Check the path and its rights.", err=True)
        sys.exit(2)
