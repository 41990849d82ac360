"""Measures what demand response programs deliver."""

from os import PathLike
from typing import TYPE_CHECKING

from negawatt.moved import keep_old_paths
from negawatt.version import VERSION

if TYPE_CHECKING:
    from negawatt.api.results import Results

__version__ = VERSION
keep_old_paths()


def open_results(path: str | PathLike[str]) -> "Results":
    """Opens a study's results for reading. `path` is the study folder, or a `results.duckdb` on its own."""
    from negawatt.api.results import Results  # Here, so that importing the package loads no data library.

    return Results(path)
