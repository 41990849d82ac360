"""Works out, from its header and first rows, how a meter table is laid out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from negawatt.arrays import HOURS
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.errors import InputError
from negawatt.intake.formats.sources import SourceTable
from negawatt.intake.meters import headers as meter_headers
from negawatt.intake.meters.headers import UNITS, unit_in
from negawatt.intake.meters.intervals import INTERVALS_S
from negawatt.intake.meters.readings import CHANNELS, Timing
from negawatt.intake.tables import notation
from negawatt.intake.tables.cells import as_numbers, as_text
from negawatt.intake.tables.headers import Vocabulary, squash
from negawatt.intake.tables.rows import TIME_COLUMNS, missing_columns
from negawatt.intake.tables.times import as_times, as_times_of_day, zone_in_header
from negawatt.settings.inputs import InputSettings
from negawatt.settings.meters import MeterSettings

METER_COLUMNS = ("meter_id", *TIME_COLUMNS, "start", "end", "start_date", "end_date", "interval", "duration_s")
METER_COLUMNS += ("kwh", "channel", "unit", "type", *CHANNELS)  # type: ignore[assignment]
_BESIDE_ONE_METER = {"cost", "notes", "note", "quality", "status", "flag", "estimated"}


class Value(NamedTuple):
    """A column of readings."""

    column: int
    channel: int = 0
    factor: float = 1.0
    meter_id: str | None = None
    end_s: int | None = None
    """The second of the day at which its interval ends, in a row that is a whole day."""
    rarely_filled: bool = False
    """Whether it is for the extra autumn hour, so that a blank is no reading at all."""


@dataclass(frozen=True)
class Layout:
    """Where a table keeps what."""

    columns: dict[str, int]
    """The position of `date`, and of any of `meter_id, time, end, duration_s, channel, unit, type`."""
    values: list[Value]
    timing: Timing
    zone: str
    """Of stamps with no offset."""
    meter_ids: list[str] = field(default_factory=list)
    """Names for the meter of a table that has only one, the likeliest first."""
    length_s: int | None = None
    """Of every interval, where the layout fixes it."""
    time_shift_s: int = 0
    time_counts_intervals: bool = False
    ends_a_minute_early: bool = False
    day_first: bool = False
    decimal_mark: str = "."
    ids_are_scattered: bool = False
    """As in time order. Each row group then has every id, and one dictionary for them all is twice as quick."""


def meter_vocabulary(settings: MeterSettings) -> Vocabulary:
    return Vocabulary(METER_COLUMNS, settings.columns)


def find_layout(table: SourceTable, settings: MeterSettings, inputs: InputSettings, timezone: str) -> Layout:
    names = meter_vocabulary(settings).names(table.file, table.headers)
    named = {name: at for at, name in reversed(list(enumerate(names))) if name in METER_COLUMNS}
    sample = table.sample(range(len(names)))
    layout = _with_times(table, sample, named, settings, inputs, timezone)
    used = {at for name, at in named.items() if name not in ("kwh", *CHANNELS)}
    spare = {at: header for at, header in enumerate(table.headers) if at not in used and header.strip()}
    layout = _with_values(table, sample, layout, named, spare, settings)
    if "meter_id" in named:
        layout = replace(layout, ids_are_scattered=2 * sample.to_series(named["meter_id"]).n_unique() > sample.height)
    texts = [value.column for value in layout.values if sample.dtypes[value.column] == pl.String]
    if not texts:
        return layout
    # Between commas a decimal comma needs quotes, which the first rows would show.
    numbers = _columns(table, sample, texts, only_sample=table.delimiter == ",")
    return replace(layout, decimal_mark=notation.decimal_mark(table.file, numbers, table.delimiter, inputs))


def _columns(
    table: SourceTable, sample: pl.DataFrame, columns: Sequence[int], only_sample: bool = False
) -> Iterator[pl.Series]:
    """The distinct cells of some columns: the sample's, and then, if asked for more, those of the whole table."""
    yield pl.concat(sample.to_series(at) for at in columns).unique()
    if not only_sample:
        yield from (pl.concat(frame.get_columns()).unique() for frame in table.frames(columns))


def _with_times(
    table: SourceTable,
    sample: pl.DataFrame,
    named: dict[str, int],
    settings: MeterSettings,
    inputs: InputSettings,
    timezone: str,
) -> Layout:
    def dates_in(at: int) -> pl.DataFrame:
        cells = sample.to_series(at).unique()
        return pl.concat(as_times(cells, day_first) for day_first in (False, True)).filter(pl.col("day") > 0)

    candidates: list[str] = [
        name
        for name in (
            "timestamp",
            "start",
            "end",
            "date",
            "start_date",
            "time",
            "hour_ending",
            "hour_beginning",
            "hour",
            "end_date",
        )
        if name in named
    ]
    if not candidates:
        raise missing_columns(table.file, ["timestamp"], table.headers, "meters")
    dated = next((name for name in candidates if not dates_in(named[name]).is_empty()), candidates[0])
    found = dates_in(named[dated])
    columns: dict[str, int] = {
        name: named[name] for name in ("meter_id", "channel", "unit", "type", "duration_s") if name in named
    }
    columns["date"] = named[dated]
    timed, has_offsets = dated, found["offset_s"].is_not_null().any()
    time_names = ("start", "time", "timestamp", "hour_ending", "hour_beginning", "hour", "end", "interval")
    seconds = found["second"].drop_nulls()
    if not seconds.sum() and (timed := next((n for n in time_names if n in named and n != dated), dated)) != dated:
        columns["time"] = named[timed]
        clock = as_times_of_day(sample.to_series(named[timed]).unique())
        seconds, has_offsets = clock["second"].drop_nulls(), clock["offset_s"].is_not_null().any()
        if timed in ("time", "hour"):
            seconds = _until_midnight(_columns(table, sample, [named[timed]]))
    starts = timed in ("start", "start_date", "hour_beginning")
    if "end" in named and timed != "end" and (starts or settings.timestamps == "start"):
        columns["end"], starts = named["end"], True
    to_24 = (seconds >= SECONDS_IN_DAY).any() and not (seconds == 0).any()
    marks_end = timed in ("end", "end_date", "hour_ending") or to_24 or (settings.timestamps == "end" and not starts)
    if timed == "hour" and (seconds == 0).any():
        marks_end = False
    zone = zone_in_header(table.headers[named[timed]]) or settings.timezone or timezone
    standard_time = settings.standard_time
    timing = Timing(
        timezone, None if has_offsets else zone, marks_end, False, standard_time, settings.hour_25 == "repeated"
    )
    layout = Layout(columns, [], timing, zone)
    if sample.dtypes[columns["date"]] == pl.String:
        is_iso = sample.to_series(columns["date"]).str.contains(r"^\s*\d{4}[-/]").any()
        dates = _columns(table, sample, [columns["date"]], only_sample=is_iso)
        layout = replace(layout, day_first=notation.is_day_first(table.file, dates, inputs))
    early = seconds.filter(seconds % 300 != 0) % 300
    if 2 * len(early) > len(seconds) and early.is_in([240, 299]).all():
        layout = replace(layout, ends_a_minute_early=True, timing=replace(timing, marks_end=True))
    if timed == "interval":
        return _counting_intervals(table, layout, pl.concat(_columns(table, sample, [columns["time"]])).unique())
    if "time" in columns and not has_offsets and (timed == "hour_ending" or to_24):
        return replace(layout, timing=replace(layout.timing, numbered=True))
    return layout


def _until_midnight(columns: Iterator[pl.Series]) -> pl.Series:
    """Seconds of the day, read on until 00:00 or 24:00 shows how they count. A file in time order shows it late."""
    seconds = pl.Series([], dtype=pl.Int64)
    for cells in columns:
        seconds = pl.concat([seconds, as_times_of_day(cells)["second"].drop_nulls()]).unique()
        if seconds.is_in([0, SECONDS_IN_DAY]).any():
            break
    return seconds


def _counting_intervals(table: SourceTable, layout: Layout, cells: pl.Series) -> Layout:
    numbers = as_numbers(cells)[0].drop_nulls()
    per_hour = int(numbers.n_unique()) // HOURS
    if not per_hour or SECONDS_IN_HOUR / per_hour not in INTERVALS_S:
        cause = "its interval column does not count through a day of 24, 48, 96 or 288 intervals"
        raise InputError(table.file, cause, "Add a timestamp column.")
    length_s = SECONDS_IN_HOUR // per_hour
    timing = replace(layout.timing, zone=layout.zone, numbered=True, marks_end=True)
    shift_s = length_s * (numbers.min() == 0)
    return replace(layout, timing=timing, length_s=length_s, time_counts_intervals=True, time_shift_s=shift_s)


def _with_values(
    table: SourceTable,
    sample: pl.DataFrame,
    layout: Layout,
    named: dict[str, int],
    spare: dict[int, str],
    settings: MeterSettings,
) -> Layout:
    columns, headers = layout.columns, table.headers
    dates = sample.to_series(columns["date"])
    only_dates = "time" not in columns and not as_times(dates.unique(), layout.day_first)["second"].sum()
    told = {
        0 if name == "kwh" else CHANNELS.index(name): [named[name]]
        for name in settings.columns
        if name in named and name in ("kwh", *CHANNELS)
    }
    by_channel = (
        meter_headers.value_columns({at: header for at, header in spare.items() if [at] not in told.values()}) | told
    )
    if only_dates and (day := meter_headers.interval_columns(spare)):
        ends, length_s = day
        values = [
            Value(at, end_s=end_s, rarely_filled=end_s > SECONDS_IN_DAY or end_s in list(ends.values())[:position])
            for position, (at, end_s) in enumerate(ends.items())
        ]
        timing = replace(layout.timing, zone=layout.zone, numbered=True, marks_end=True)
        layout = replace(layout, timing=timing, length_s=length_s)
    elif by_channel:
        if rivals := next((found for found in by_channel.values() if len(found) > 1), None):
            cause = f"both {headers[rivals[0]].strip()} and {headers[rivals[1]].strip()} could hold the readings"
            raise InputError(table.file, cause, 'Name one under [meters] in study.toml: columns = { kwh = "HEADER" }.')
        if "channel" in columns and len(by_channel) > 1:
            by_channel = dict([min(by_channel.items())])
        values = [Value(at, channel) for channel, (at,) in sorted(by_channel.items())]
    elif "meter_id" not in columns and spare and _has_a_column_a_meter(sample, columns, spare):
        values = [Value(at, meter_id=as_text(pl.Series([header]))[0]) for at, header in spare.items()]
    else:
        raise missing_columns(table.file, ["meter_id"] * ("meter_id" not in columns) + ["kwh"], headers, "meters")

    if "meter_id" not in columns and values[0].meter_id is None:
        ids = meter_headers.ids_above_header(table.above_header)
        strangers = {squash(spare[at]) for at in spare.keys() - {value.column for value in values}} - _BESIDE_ONE_METER
        if strangers and not ids:
            raise missing_columns(table.file, ["meter_id"], headers, "meters")
        layout = replace(layout, meter_ids=[*ids, table.name])
    return _with_units(table, sample, replace(layout, values=values), settings)


def _has_a_column_a_meter(sample: pl.DataFrame, columns: dict[str, int], spare: dict[int, str]) -> bool:
    """Whether each time comes about once, and the other columns hold numbers."""
    times = sample.select(str(columns[name]) for name in ("date", "time") if name in columns)
    cells = pl.concat(sample.to_series(at).head(50).cast(pl.String) for at in list(spare)[:200])
    words = cells.filter(as_numbers(cells)[1] & as_numbers(cells, ",")[1])
    return 3 * times.n_unique() >= times.height and 10 * len(words) <= len(cells)


def _with_units(table: SourceTable, sample: pl.DataFrame, layout: Layout, settings: MeterSettings) -> Layout:
    """A unit column decides, or else a unit in the header, or else the setting. A plain `kwh` is only a name."""
    if "unit" in layout.columns:
        labels = as_text(sample.to_series(layout.columns["unit"])).drop_nulls().unique().to_list()
        if powers := [UNITS[squash(label)][1] for label in labels if squash(label) in UNITS]:
            return replace(layout, timing=replace(layout.timing, is_power=all(powers)))
        if not labels:
            layout = replace(layout, columns={name: at for name, at in layout.columns.items() if name != "unit"})
        else:
            return layout
    units = []
    for value in layout.values:
        header = table.headers[value.column]
        unit = None if value.meter_id or squash(header) == "kwh" or value.end_s else unit_in(header)
        if value.end_s and settings.unit == "kWh":
            unit = unit_in(header.rstrip("0123456789 "))
        units.append(UNITS[unit or settings.unit.lower()])
    if len({is_power for _, is_power in units}) > 1:
        raise InputError(table.file, "some channels are in units of energy, and others of power", "Split the file.")
    values = [value._replace(factor=factor) for value, (factor, _) in zip(layout.values, units, strict=True)]
    return replace(layout, values=values, timing=replace(layout.timing, is_power=units[0][1]))
