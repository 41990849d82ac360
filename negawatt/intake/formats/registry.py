"""The formats that are tried, in order, before a file is read as a table. Each module defines its `FORMAT`."""

from importlib import import_module
from typing import TypeVar

from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.format import MeterFormat, WeatherFormat

MODULES = [
    "negawatt.intake.formats.green_button",
    "negawatt.intake.formats.epw_tmy3",
    "negawatt.intake.formats.noaa_isd",
]

Format = TypeVar("Format", MeterFormat, WeatherFormat)


def find_format(member: Member, kind: type[Format]) -> Format | None:
    """The first format of a kind that recognizes a file."""
    formats = (import_module(name).FORMAT for name in MODULES)
    return next((each for each in formats if isinstance(each, kind) and each.recognizes(member)), None)
