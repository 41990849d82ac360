"""Reads NOAA's Global Historical Climatology Network hourly (GHCNh), which is always in UTC and Celsius."""

from negawatt.intake.formats.format import WeatherTable
from negawatt.intake.tables.rows import Rows
from negawatt.intake.weather.observations import Observations, as_observations, station_names

# The codes that it inherits from the Integrated Surface Database.
_ERRONEOUS, _SUSPECT = ["3", "7"], ["2", "6"]


def is_ghcnh(rows: Rows) -> bool:
    """By its quality codes; or, in an extract of some columns, by its station ids and names for the measures."""
    if not rows.has("temperature") or rows.headers["temperature"].strip().lower() != "temperature":
        return False
    if any(rows.has(f"temperature_{code}_code") for code in ("quality", "source", "measurement")):
        return True
    is_noaa_id = rows.has("station_id") and rows.text("station_id").str.contains(r"^[A-Z]{2}[A-Z\d]\d{4}\w{4}$").all()
    return is_noaa_id and (rows.has("dew_point_temperature") or "ghcnh" in rows.file.lower())


def read_ghcnh(rows: Rows, name: str, timezone: str) -> Observations:
    """Either version: with `Year` to `Minute` in columns of their own, or with one `DATE`."""
    stations, quality = station_names(rows, name), rows.text("temperature_quality_code")
    with rows.all_errors():
        moments, temp_c, humidity = (
            rows.timestamps(timezone, "UTC"),
            rows.number("temperature"),
            rows.number("humidity"),
        )
    rows.report(quality.is_in(_SUSPECT), "suspect_temperature", "kept", temp_c)
    temp_f = temp_c.set(quality.is_in(_ERRONEOUS).fill_null(False), None) * 1.8 + 32
    rows.understood["unit"] = "Celsius"
    found = as_observations(rows, name, stations, moments, temp_f, humidity)
    for station, others in found.aliases.items():
        others.extend([station[-5:]] if station.startswith("USW000") else [])  # Its WBAN number.
    return found


FORMAT = WeatherTable(is_ghcnh, read_ghcnh)
