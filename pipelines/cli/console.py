"""Terminal output. Users' text is printed as it is, never read as markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

StudyFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The study folder.", show_default=False)]


def console(*, stderr: bool = False) -> Console:
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = 200
    return terminal


def say(message: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(message, soft_wrap=True)


def show_error(message: str) -> None:
    console(stderr=True).print(Text.assemble(("Error: ", "bold red"), message), soft_wrap=True)


def show_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> None:
    """The first `text_columns` columns are aligned left, and the rest, being numbers, right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        table.add_column(header, justify="left" if position < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if value is None else str(value)) for value in row))
    console().print(Text(f"\n{title}", "bold"), table, sep="")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share done."""
    terminal = console(stderr=True)
    if not terminal.is_terminal:
        terminal.print(f"{label}...")
    with Progress(console=terminal, transient=True, disable=not terminal.is_terminal) as bar:
        task = bar.add_task(label, total=1)
        yield lambda done: bar.update(task, completed=done)
