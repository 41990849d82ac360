"""What the reader of a format offers. A format is a file that is not a table with a header."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from negawatt.intake.formats.archives import Member

if TYPE_CHECKING:
    from negawatt.intake.weather.observations import Observations


class MeterFormat(NamedTuple):
    recognizes: Callable[[Member], bool]
    """Judges by the first bytes, since names say little."""
    read: Callable[[Member], tuple[pl.DataFrame, dict[str, list[str]]]]
    """Gives rows with the columns of a meters file, and any other ids that each meter may be listed under.

    The format fixes their units and times, so `[meters]` settings do not apply to them.
    """


class WeatherFormat(NamedTuple):
    recognizes: Callable[[Member], bool]
    read: "Callable[[Member, Path, str], Observations]"
    """Takes the file, a scratch folder and the program's time zone."""
