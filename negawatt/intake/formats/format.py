"""What the reader of a format offers. A format is a file whose publisher, and not its header, fixes its meaning."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from negawatt.intake.formats.archives import Member
from negawatt.intake.quality.issues import Issue

if TYPE_CHECKING:
    from negawatt.intake.tables.rows import Rows
    from negawatt.intake.weather.observations import Observations


MeterRows = tuple[pl.DataFrame, dict[str, list[str]]] | tuple[pl.DataFrame, dict[str, list[str]], list[Issue]]


class MeterFormat(NamedTuple):
    recognizes: Callable[[Member], bool]
    """Judges by the first bytes, since names say little."""
    read: Callable[[Member], MeterRows]
    """Gives rows with the columns of a meters file, other ids that each meter may be listed under, and any issues.

    The format fixes their units and times, so `[meters]` settings do not apply to them.
    """
    name: str = ""
    zone: Callable[[str], str] = lambda timezone: "UTC"
    """The zone of times with no offset, given the program's."""


class WeatherFormat(NamedTuple):
    recognizes: Callable[[Member], bool]
    read: "Callable[[Member, Path, str], Observations]"
    """Takes the file, a scratch folder and the program's time zone."""


class WeatherTable(NamedTuple):
    """A layout that may be saved as any kind of table, and is told by its headers."""

    recognizes: "Callable[[Rows], bool]"
    read: "Callable[[Rows, str, str], Observations]"
    """Takes the rows, the file's name and the program's time zone."""
