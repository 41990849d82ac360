"""Reads the fixed-width form of NOAA's Integrated Surface Database."""

import re

import polars as pl

from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.format import WeatherFormat
from negawatt.intake.quality.issues import damaged
from negawatt.intake.tables.rows import Rows
from negawatt.intake.weather.observations import Observations, read_observations

_ISD_RECORD = re.compile(rb"\d{4}\w{6}\d{17}.[+-]\d{5}[+-]\d{6}")
_ISD_MANDATORY_LENGTH = 105


def is_isd(member: Member) -> bool:
    return bool(_ISD_RECORD.match(member.head().removeprefix(b"\xef\xbb\xbf")))


def read_isd(member: Member, timezone: str) -> Observations:
    """The fixed-width form. Positions are those of NOAA's format document for the Integrated Surface Data."""
    lines = pl.Series(member.path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1").rstrip().split("\n"))
    short = lines.str.len_chars() < _ISD_MANDATORY_LENGTH
    if short.any():
        raise damaged(member.file, f"row {short.arg_true()[0] + 1} is not a whole record")
    columns = {
        "station_id": lines.str.slice(4, 11),
        "date": lines.str.slice(15, 12),
        "tmp": lines.str.slice(87, 5) + "," + lines.str.slice(92, 1),
        "dew": lines.str.slice(93, 5) + "," + lines.str.slice(98, 1),
    }
    return read_observations(Rows(member.file, pl.DataFrame(columns)), member.stem, timezone)


FORMAT = WeatherFormat(is_isd, lambda member, scratch, timezone: read_isd(member, timezone))
