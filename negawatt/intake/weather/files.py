"""Reads weather files into clock hours, and keeps typical years apart from what was observed."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.formats.format import WeatherFormat, WeatherTable
from negawatt.intake.formats.registry import find_format
from negawatt.intake.quality.descriptions import Description
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.categories import respell, unify
from negawatt.intake.tables.files import rows_in, unpacked
from negawatt.intake.tables.rows import Rows
from negawatt.intake.weather.observations import MEASURES, Observations, read_observations, weather_vocabulary
from negawatt.intake.weather.sun import check_weather
from negawatt.intake.weather.typical_years import TYPICAL_SCHEMA, is_typical_table, typical_table
from negawatt.settings.inputs import InputSettings

_LONGEST_GAP_FILLED_HOURS = 6
_HOURS_SCHEMA = pl.Schema(
    {"station_id": pl.String(), "hour": pl.Datetime("us")} | dict.fromkeys(MEASURES, pl.Float64())
)
_WARM_MONTHS = (5, 9)
_COLDEST_WARM_PEAK_F = 50


@dataclass
class WeatherFile:
    """One file's hourly means and typical years, which can be cached."""

    file: str
    hours: pl.DataFrame
    typical: pl.DataFrame
    issues: list[Issue]
    aliases: dict[str, list[str]]
    descriptions: list[Description] = field(default_factory=list)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True)
        for name in ("hours", "typical"):
            with (folder / name).open("wb") as handle:
                getattr(self, name).write_parquet(handle)
        issues = [issue[:6] for issue in self.issues]
        summary = [issues, self.aliases, list(map(asdict, self.descriptions))]
        (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")

    @classmethod
    def load(cls, file: str, folder: Path) -> "WeatherFile":
        issues, aliases, described = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        hours, typical = (pl.read_parquet((folder / name).read_bytes()) for name in ("hours", "typical"))
        return cls(
            file, hours, typical, [Issue(*fields) for fields in issues], aliases, [Description(**d) for d in described]
        )


def parse_weather_file(root: Path, file: str, timezone: str, settings: InputSettings) -> WeatherFile:
    found: list[Observations] = []
    settings = settings.for_file(file)
    with unpacked(root, file) as (members, scratch):
        for member in members:
            if known := find_format(member, WeatherFormat):
                found.append(known.read(member, scratch, timezone))
            else:
                tables = rows_in(member, weather_vocabulary(settings), scratch, settings)
                found += [_read_table(rows, member.stem, timezone) for rows in tables]
    observed = [each.frame.rename({"timestamp": "hour"}) for each in found if "timestamp" in each.frame.columns]
    typical = [each.frame for each in found if "timestamp" not in each.frame.columns]
    issues = [issue for each in found for issue in each.issues]
    hours = _hourly(file, pl.concat([_HOURS_SCHEMA.to_frame(), *observed]).drop_nulls("temp_f"), timezone, issues)
    aliases = {name: others for each in found for name, others in each.aliases.items()}
    if settings.check_against_sun:
        issues += check_weather(file, hours, timezone)
    described = [
        replace(each.description, interval_minutes=_usual_minutes(each.frame)) for each in found if each.description
    ]
    return WeatherFile(file, hours, pl.concat([TYPICAL_SCHEMA.to_frame(), *typical]), issues, aliases, described)


def _read_table(rows: Rows, name: str, timezone: str) -> Observations:
    if known := find_format(rows, WeatherTable):
        return known.read(rows, name, timezone)
    return typical_table(rows, name) if is_typical_table(rows) else read_observations(rows, name, timezone)


def _usual_minutes(observed: pl.DataFrame) -> list[int]:
    """The commonest step between observations."""
    if "timestamp" not in observed.columns:
        return [60]
    return observed["timestamp"].unique().sort().diff().drop_nulls().dt.total_minutes().mode().sort().head(1).to_list()


def _hourly(file: str, observed: pl.DataFrame, timezone: str, issues: list[Issue]) -> pl.DataFrame:
    """The mean of each hour's observations."""
    distinct = observed.with_columns(unify(observed["station_id"])).unique().sort(observed.columns)
    moment = pl.col("hour").dt.replace_time_zone(timezone, ambiguous="null", non_existent="null")
    skipped = pl.col("hour").dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null").is_null()
    twice = ~pl.struct("station_id", "hour").is_first_distinct() & moment.is_not_null()
    issues += _issue(
        file,
        "duplicate_row",
        "dropped",
        observed.filter(twice).join(distinct.filter(twice), ["station_id", "hour"], "anti"),
    )
    issues += _issue(file, "conflicting_temperatures", "averaged", distinct.filter(twice))
    action = "kept; if the file is in standard time or UTC, see inputs.weather_standard_time and weather_timezone"
    issues += _issue(file, "nonexistent_time", action, distinct.filter(skipped))
    warm = distinct.filter(pl.col("hour").dt.month().is_between(*_WARM_MONTHS))
    cold = warm.filter(pl.col("temp_f").max().over("station_id") < _COLDEST_WARM_PEAK_F)
    issues += _issue(file, "likely_celsius", "kept as Fahrenheit; if it is Celsius, head the column temp_c", cold)
    return (
        distinct.group_by("station_id", pl.col("hour").dt.truncate("1h"))
        .agg(pl.col(MEASURES).mean().round(6))
        .sort("station_id", "hour")
    )


def _issue(file: str, kind: str, action: str, hours: pl.DataFrame) -> list[Issue]:
    first = hours.select("station_id", "hour").sort("station_id", "hour").head(1).rows()
    return [Issue(file, kind, hours.height, action, f"{station} {hour:%Y-%m-%d %H:%M}") for station, hour in first]


def combine_weather(
    files: Sequence[WeatherFile], timezone: str, stations: pl.Series | None = None
) -> tuple[pl.DataFrame, pl.DataFrame, list[Issue]]:
    """Observed hours and typical years, under the names in `stations`. A later file restates an earlier one."""
    stations = pl.Series([], dtype=pl.String) if stations is None else stations.unique()
    issues = [issue for each in files for issue in each.issues]
    names = [_station_names(each, stations) for each in files]
    observed, typical = (
        pl.concat(
            [schema.to_frame().with_columns(file=pl.lit(""))]
            + [
                getattr(each, table).with_columns(pl.col("station_id").replace(name), file=pl.lit(each.file))
                for each, name in zip(files, names, strict=True)
            ]
        )
        for table, schema in (("hours", _HOURS_SCHEMA), ("typical", TYPICAL_SCHEMA))
    )
    key, latest = ["station_id", "hour"], pl.struct("station_id", "hour").is_last_distinct()
    for (file,), hours in observed.filter(~latest & (pl.col("temp_f") != pl.col("temp_f").last().over(key))).group_by(
        "file"
    ):
        issues += _issue(file, "restated_reading", "replaced by a later file", hours)
    typical_key = TYPICAL_SCHEMA.names()[:4]
    for (file,), hours in typical.filter(~pl.struct(typical_key).is_last_distinct()).group_by("file"):
        issues.append(
            Issue(file, "restated_reading", hours.height, "replaced by a later file", str(hours["station_id"].min()))
        )
    typical = typical.unique(typical_key, keep="last").drop("file").sort(typical_key)
    return _fill_gaps(observed.filter(latest).drop("file"), timezone, issues), typical, issues


def _station_names(parsed: WeatherFile, stations: pl.Series) -> dict[str, str]:
    """For each station in a file, the first of its names that customers use."""
    names, used = {}, set(stations)
    for written in {*parsed.hours["station_id"].unique(), *parsed.typical["station_id"].unique()}:
        known = respell(pl.Series([written, *parsed.aliases.get(written, [])]), stations)
        names[written] = next((name for name in known if name in used), written)
    return names


def _fill_gaps(observed: pl.DataFrame, timezone: str, issues: list[Issue]) -> pl.DataFrame:
    every_hour = observed.group_by("station_id").agg(
        hour=pl.datetime_range(pl.col("hour").min(), pl.col("hour").max(), "1h")
    )
    hours = every_hour.explode("hour").join(observed, ["station_id", "hour"], "left").sort("station_id", "hour")
    hours = hours.with_columns(*map(_fill_short_gaps, MEASURES), interpolated=pl.col("temp_f").is_null())
    real = pl.col("hour").dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null").is_not_null()
    known = hours.filter(pl.col("temp_f").is_not_null())
    issues += _issue("data/weather", "weather_gap", "interpolated", known.filter("interpolated").filter(real))
    return known.select(
        "station_id",
        pl.col("hour").dt.date().alias("date"),
        (pl.col("hour").dt.hour() + 1).alias("hour_ending"),
        *MEASURES,
        "interpolated",
    )


def _fill_short_gaps(measure: str) -> pl.Expr:
    value = pl.col(measure)
    known_at = pl.when(value.is_not_null()).then(pl.int_range(pl.len()))
    gap_hours = known_at.backward_fill() - known_at.forward_fill() - 1
    return pl.when(gap_hours <= _LONGEST_GAP_FILLED_HOURS).then(value.interpolate()).over("station_id").alias(measure)


def long_gaps(weather: pl.DataFrame, stations: pl.Series, dates: pl.Series) -> list[Issue]:
    """The hours still without weather, at customers' stations, on dates that have meter data."""
    wanted = stations.unique().to_frame("station_id").join(dates.to_frame("date"), how="cross")
    days = wanted.join(weather.group_by("station_id", "date").len(), ["station_id", "date"], "left")
    short = days.with_columns(gap=24 - pl.col("len").fill_null(0)).filter(pl.col("gap") > 0).sort("station_id", "date")
    return [
        Issue(
            "data/weather",
            "long_weather_gap",
            int(rows["gap"].sum()),
            f"left as a gap at {station}",
            f"{station} {rows['date'][0]}",
        )
        for (station,), rows in short.group_by("station_id", maintain_order=True)
    ]


def read_weather(
    root: Path,
    files: Sequence[str],
    timezone: str,
    settings: InputSettings | None = None,
    stations: pl.Series | None = None,
) -> tuple[pl.DataFrame, list[Issue]]:
    """One row a station, date and hour ending: the mean of that hour's observations, short gaps interpolated."""
    parsed = [parse_weather_file(root, file, timezone, settings or InputSettings()) for file in files]
    hours, typical, issues = combine_weather(parsed, timezone, stations)
    if hours.is_empty() and not typical.is_empty():
        raise InputError(files[0], "it is a typical year, not observed weather", "Give dated observations.")
    return hours, issues
