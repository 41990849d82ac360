"""The formats that are tried, in order, before a file is read as a table. Each module defines its `FORMAT`."""

from importlib import import_module
from typing import Any, TypeVar

from negawatt.intake.formats.format import MeterFormat, WeatherFormat, WeatherTable

MODULES = [
    "negawatt.intake.formats.green_button",
    "negawatt.intake.formats.epw_tmy3",
    "negawatt.intake.formats.noaa_isd",
    "negawatt.intake.formats.noaa_isd_lite",
    "negawatt.intake.formats.noaa_ghcnh",
    "negawatt.intake.formats.open_meteo",
    "negawatt.intake.formats.nem12",
]

Format = TypeVar("Format", MeterFormat, WeatherFormat, WeatherTable)


def find_format(member: Any, kind: type[Format]) -> Format | None:
    """The first format of a kind that recognizes a file (a `Member`), or for a `WeatherTable` its `Rows`."""
    formats = (import_module(name).FORMAT for name in MODULES)
    return next((each for each in formats if isinstance(each, kind) and each.recognizes(member)), None)
