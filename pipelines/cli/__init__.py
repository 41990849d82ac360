"""The `negawatt` command."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli import commands
from negawatt.pipelines.cli.allocator import collect_garbage_seldom, reuse_freed_memory
from negawatt.pipelines.cli.console import show_error
from negawatt.version import VERSION

_FIRST = ("demo", "init", "check", "run", "status", "ui", "simulate", "plan")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"negawatt {VERSION}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Measures what demand response programs deliver, from a folder of meter files."""


def build_app() -> typer.Typer:
    app = typer.Typer(callback=_options, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    names = sorted(found.name for found in pkgutil.iter_modules(commands.__path__))
    for name in sorted(names, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST)):
        for command in importlib.import_module(f"{commands.__name__}.{name}").COMMANDS:
            app.command()(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 for success, 2 for a problem in the user's files or flags, and 1 otherwise."""
    reuse_freed_memory()
    collect_garbage_seldom()
    try:
        build_app()(arguments, prog_name="negawatt")
    except InputError as error:
        show_error(str(error))
        sys.exit(2)
    except Exception as error:
        from negawatt.atomic import system_advice

        advice = system_advice(error)
        if advice is None and not isinstance(error, OSError):
            raise
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        show_error(
            f"{cause}. {advice or 'Check that path and its permissions, then run again.'} The last results stay."
        )
        sys.exit(1)
