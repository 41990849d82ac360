"""Reads NOAA's ISD-Lite: twelve whole numbers a line, with no header, in UTC and tenths of a degree Celsius."""

import re
from pathlib import Path

import polars as pl

from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.format import WeatherFormat
from negawatt.intake.formats.text_encodings import decode
from negawatt.intake.quality.issues import damaged
from negawatt.intake.tables.rows import Rows
from negawatt.intake.weather.observations import Observations, as_observations, relative_humidity, station_names

_RECORD = r"^\s*(?P<year>\d{4}) +(?P<month>\d\d?) +(?P<day>\d\d?) +(?P<hour>\d\d?)"
_RECORD += r" +(?P<temperature>-?\d+) +(?P<dew_point>-?\d+)(?: +-?\d+){6}\s*$"


def is_isd_lite(member: Member) -> bool:
    return any(re.match(_RECORD, line) for line in decode(member.head(1024)).strip().splitlines()[:1])


def read_isd_lite(member: Member, scratch: Path, timezone: str) -> Observations:
    """The file names its station, as NOAA does with `722874-93134-2007`. Each time is rounded to the nearest hour."""
    lines = pl.Series(decode(member.path.read_bytes()).rstrip("\x1a").splitlines())
    fields = lines.str.extract_groups(_RECORD).struct.unnest()
    filled = lines.str.strip_chars() != ""
    if (broken := filled & fields["year"].is_null()).any():
        raise damaged(member.file, f"row {broken.arg_true()[0] + 1} is not a whole ISD-Lite record")
    table = fields.select(
        "temperature", "dew_point", timestamp=pl.format("{}-{}-{} {}:00", "year", "month", "day", "hour")
    )
    rows = Rows(member.file, table, understood={"unit": "tenths of a degree Celsius"})
    rows.keep(filled)
    temp_c, dew_point_c = (rows.number(name) / 10 for name in ("temperature", "dew_point"))
    numbers = re.match(r"(\w{6})-(\d{5})\b", member.stem)
    stations = station_names(rows, numbers[0] if numbers else member.stem)
    moments, humidity = rows.timestamps(timezone, "UTC"), relative_humidity(temp_c, dew_point_c)
    found = as_observations(rows, member.stem, stations, moments, temp_c * 1.8 + 32, humidity)
    if numbers:
        found.aliases[numbers[0]] += ["".join(numbers.groups()), *numbers.groups()]
    return found


FORMAT = WeatherFormat(is_isd_lite, read_isd_lite)
