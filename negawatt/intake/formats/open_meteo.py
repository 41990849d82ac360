"""Reads the JSON of the Open-Meteo weather service. Its CSV needs no reader: it says all this above its header."""

import json
from pathlib import Path

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.format import WeatherFormat
from negawatt.intake.formats.text_encodings import decode
from negawatt.intake.quality.issues import damaged
from negawatt.intake.tables.rows import Rows
from negawatt.intake.tables.zones import fixed_clock
from negawatt.intake.weather.observations import Observations, as_observations, station_names, temperature_f

_COLUMNS = {"time": "timestamp", "temperature_2m": "temperature", "relative_humidity_2m": "humidity"}


def is_open_meteo(member: Member) -> bool:
    head = decode(member.head()).lstrip()
    return head.startswith(("{", "[")) and '"utc_offset_seconds"' in head


def read_open_meteo(member: Member, scratch: Path, timezone: str) -> Observations:
    """One place, named by the file. The service shifts all of a file's times by one offset, whatever the season."""
    try:
        place = json.loads(decode(member.path.read_bytes()))
        if not isinstance(place, dict) or "temperature_2m" not in place.get("hourly", ()):
            fix = "Download each station's place into a file of its own, with hourly=temperature_2m."
            raise InputError(member.file, "it is not the hourly temperature of one place", fix)
        hourly, clock = place["hourly"], fixed_clock(place["utc_offset_seconds"] / 3600)
        names = {header: _COLUMNS.get(header, header) for header in hourly}
        frame = pl.DataFrame({name: pl.Series(hourly[header], strict=False) for header, name in names.items()})
        headers = {name: f"{header} ({place['hourly_units'][header]})" for header, name in names.items()}
        if clock is None:
            raise ValueError("its offset from UTC is not that of any zone")
    except (ValueError, KeyError, TypeError, RecursionError, pl.exceptions.PolarsError) as error:
        raise damaged(member.file, error) from None
    rows = Rows(member.file, frame, headers=headers)
    moments = rows.timestamps(timezone, clock.zone, clock.standard_time)
    stations = station_names(rows, member.stem)
    return as_observations(rows, member.stem, stations, moments, temperature_f(rows), rows.number("humidity"))


FORMAT = WeatherFormat(is_open_meteo, read_open_meteo)
