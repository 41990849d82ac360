"""Works out, from its header and first rows, how a meter table is laid out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from negawatt.arrays import HOURS
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.errors import InputError
from negawatt.intake.formats.sources import SourceTable
from negawatt.intake.meters import labels
from negawatt.intake.meters.energy_columns import Value
from negawatt.intake.meters.intervals import INTERVALS_S
from negawatt.intake.meters.readings import CHANNELS, Timing
from negawatt.intake.meters.refusals import for_this_file
from negawatt.intake.meters.value_layout import find_values
from negawatt.intake.quality.descriptions import Description, used_as
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables import notation, repeated_hour, zones
from negawatt.intake.tables.cells import as_numbers, as_text
from negawatt.intake.tables.headers import Vocabulary, marks_end, squash
from negawatt.intake.tables.preamble import Preamble
from negawatt.intake.tables.rows import TIME_COLUMNS, missing_columns
from negawatt.intake.tables.times import as_times, as_times_of_day
from negawatt.intake.tables.zones import Clock
from negawatt.settings.inputs import InputSettings
from negawatt.settings.meters import MeterSettings

METER_COLUMNS = ("meter_id", *TIME_COLUMNS, "start", "end", "start_date", "end_date", "interval", "duration_s")
METER_COLUMNS += ("duration", "kwh", "channel", "unit", "type", *CHANNELS)  # type: ignore[assignment]
HOURS_END = "hours run to 24:00"
_DATED = (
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
_TIMED = ("start", "time", "timestamp", "hour_ending", "hour_beginning", "hour", "end", "interval")
_SAYS_END = r"(?i)\b(interval|period|hour)[- ]ending\b(?!:? *\d)|\bend of (the|each|its) (interval|period)\b"


@dataclass(frozen=True)
class Layout:
    """Where a table keeps what."""

    columns: dict[str, int]
    """The position of `date`, and of any of `meter_id, time, end, duration(_s), zone, repeat, channel, unit, type`."""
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
    flag_marks_daylight: bool = False
    """Whether the `repeat` column is set throughout daylight saving, and not only on the repeated hour."""
    told_channels: dict[str, int] = field(default_factory=dict)
    aliases: dict[str, list[str]] = field(default_factory=dict)
    """Other ids that its meters may be listed under."""
    named_for_file: bool = False
    habits: dict[str, bool | None] = field(default_factory=dict)
    """As a table's."""
    issues: list[Issue] = field(default_factory=list)
    description: Description | None = None


def meter_vocabulary(settings: MeterSettings) -> Vocabulary:
    return Vocabulary(METER_COLUMNS, settings.columns)


def find_layout(
    table: SourceTable, settings: MeterSettings, inputs: InputSettings, timezone: str, name_is_listed: bool = False
) -> Layout:
    """`name_is_listed` says that the customers file has a meter that the file is named for."""
    names = meter_vocabulary(settings).names(table.file, table.headers)
    named = {name: at for at, name in reversed(list(enumerate(names))) if name in METER_COLUMNS}
    for at, header in enumerate(map(squash, table.headers)):
        if re.fullmatch(zones.ZONE_HEADERS, header):
            named.setdefault("zone", at)
        elif re.fullmatch(repeated_hour.FLAG_HEADERS, header):
            named.setdefault("repeat", at)
    sample = table.first_rows
    layout = _with_length(sample, named, _with_times(table, sample, named, settings, inputs, timezone), settings)
    used = {at for name, at in named.items() if name not in ("kwh", *CHANNELS)}
    spare = {at: header for at, header in enumerate(table.headers) if at not in used and header.strip()}
    told = labels.told_channels(settings.channels)
    columns = layout.columns | labels.label_columns(sample, named, spare, told)
    spare = {at: header for at, header in spare.items() if at not in columns.values()}
    only_dates = (
        "time" not in columns
        and not as_times(sample.to_series(columns["date"]).unique(), layout.day_first)["second"].sum()
    )
    found = find_values(table, columns, named, spare, settings, only_dates=only_dates, name_is_listed=name_is_listed)
    timing = replace(layout.timing, is_power=found.is_power)
    if found.length_s:
        timing = replace(timing, zone=layout.zone, numbered=True, marks_end=True)
        columns = {name: at for name, at in found.columns.items() if name not in ("zone", "repeat", "duration")}
        layout = replace(layout, length_s=found.length_s, habits={})
    layout = replace(
        layout,
        columns=columns if found.length_s else found.columns,
        values=found.values,
        timing=timing,
        meter_ids=found.meter_ids,
        told_channels=told,
        aliases=found.aliases,
        named_for_file=found.named_for_file,
        issues=layout.issues + found.issues,
    )
    layout = replace(layout, description=_describe(table, layout, found.described, found.unit))
    if "meter_id" in named:
        layout = replace(layout, ids_are_scattered=2 * sample.to_series(named["meter_id"]).n_unique() > sample.height)
    kinds = sample.dtypes
    texts = sorted({at for value in layout.values for at, _ in value.terms if kinds[at] == pl.String})
    if not texts:
        return layout
    # Between commas a decimal comma needs quotes, which the first rows would show.
    numbers = _columns(table, sample, texts, only_sample=table.delimiter == ",")
    return replace(layout, decimal_mark=notation.decimal_mark(table.file, numbers, table.delimiter, inputs))


def _describe(table: SourceTable, layout: Layout, values: list[str], unit: str) -> Description:
    meanings = {
        "date": "date" if "time" in layout.columns or layout.values[0].end_s else "timestamp",
        "repeat": "repeated hour",
    }
    columns = [
        used_as(table.headers[at], meanings.get(name, name))
        for name, at in sorted(layout.columns.items(), key=lambda column: column[1])
    ]
    if layout.meter_ids:
        columns.insert(0, f"the {'name of the file' if layout.named_for_file else 'id above the header'} as meter_id")
    used = {*layout.columns.values(), *(at for value in layout.values for at, _ in value.terms)}
    unused = [header.strip() for at, header in enumerate(table.headers) if at not in used and header.strip()]
    stamps = table.first_rows.dtypes[layout.columns["date"]]
    is_placed = layout.timing.zone is None and "repeat" not in layout.columns
    clock = str(Clock(layout.zone, bool(layout.timing.standard_time)))
    clock = str(getattr(stamps, "time_zone", None) or "each with its own offset from UTC") if is_placed else clock
    times = f"{clock}; each is the {'end' if layout.timing.marks_end else 'start'} of its interval"
    return Description([table.file], columns + values, unused, unit, times)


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

    candidates: list[str] = [name for name in _DATED if name in named]
    if not candidates:
        raise missing_columns(table.file, ["timestamp"], table.headers, "meters")
    dated = next((name for name in candidates if not dates_in(named[name]).is_empty()), candidates[0])
    found = dates_in(named[dated])
    columns: dict[str, int] = {name: named[name] for name in ("meter_id", "type", "duration_s") if name in named}
    columns["date"] = named[dated]
    timed, has_offsets = dated, found["offset_s"].is_not_null().any()
    seconds = found["second"].drop_nulls()
    if not seconds.sum() and (timed := next((n for n in _TIMED if n in named and n != dated), dated)) != dated:
        columns["time"] = named[timed]
        clock = as_times_of_day(sample.to_series(named[timed]).unique())
        seconds, has_offsets = clock["second"].drop_nulls(), clock["offset_s"].is_not_null().any()
        if timed in ("time", "hour"):
            seconds = _until_midnight(_columns(table, sample, [named[timed]]))
    says_end = timed in ("end", "end_date", "hour_ending") or marks_end(table.headers[named[timed]])
    if timed in ("start", "start_date", "hour_beginning"):
        says_end = False
    elif says_end is None and any(re.search(_SAYS_END, line) for line in Preamble(table.above_header).lines):
        says_end = True
    if settings.insists_on("timestamps"):
        says_end = settings.timestamps == "end"
    if "end" in named and timed != "end" and not (settings.timestamps == "end" if says_end is None else says_end):
        columns["end"], says_end = named["end"], False
    has_midnight = bool((seconds == 0).any())
    to_24 = (seconds >= SECONDS_IN_DAY).any() and not has_midnight
    ends = to_24 or (settings.timestamps == "end" if says_end is None else says_end)
    if timed == "hour" and has_midnight and not says_end:
        ends = False
    habits = {HOURS_END: to_24 or (False if has_midnight else None)} if says_end is None and timed != "interval" else {}
    zone = settings.timezone or timezone
    timing = Timing(
        timezone, None if has_offsets else zone, ends, False, settings.standard_time, settings.hour_25 == "repeated"
    )
    layout = Layout(columns, [], timing, zone, habits=table.habits | habits)
    if sample.dtypes[columns["date"]] == pl.String:
        is_iso = sample.to_series(columns["date"]).str.contains(r"^\s*\d{4}[-/]").any()
        dates = _columns(table, sample, [columns["date"]], only_sample=is_iso)
        layout = replace(layout, day_first=notation.is_day_first(table.file, dates, inputs))
    early = seconds.filter(seconds % 300 != 0) % 300
    if 2 * len(early) > len(seconds) and early.is_in([240, 299]).all():
        layout = replace(layout, ends_a_minute_early=True, timing=replace(timing, marks_end=True))
    if timed == "interval":
        layout = _counting_intervals(
            table, layout, pl.concat(_columns(table, sample, [columns["time"]])).unique(), settings
        )
    elif (
        "time" in columns
        and not has_offsets
        and (timed == "hour_ending" or to_24 or (ends and _midnight_closes(sample, columns)))
    ):
        layout = replace(layout, timing=replace(layout.timing, numbered=True))
    if layout.timing.zone is None:
        return layout
    layout = _with_stated_zone(table, layout, named, settings)
    return (
        _with_repeat_flag(table, layout, named["repeat"])
        if "repeat" in named and "zone" not in layout.columns
        else layout
    )


def _midnight_closes(sample: pl.DataFrame, columns: dict[str, int]) -> bool:
    """Whether an end at 00:00 stands next to the late evening of the same date, and so closes that date."""
    second = as_times_of_day(sample.to_series(columns["time"]))["second"]
    same_day = sample.select(pl.struct(str(columns[name]) for name in ("meter_id", "date") if name in columns).rle_id())
    late_and_midnight = ((second + second.shift()) >= SECONDS_IN_DAY - SECONDS_IN_HOUR) & (
        (second * second.shift()) == 0
    )
    return bool((late_and_midnight & (same_day.to_series().diff() == 0)).any())


def _with_stated_zone(table: SourceTable, layout: Layout, named: dict[str, int], settings: MeterSettings) -> Layout:
    """By a header, else a column, else the rows above the header. Only a setting for this very file outranks them."""
    if settings.insists_on("timezone"):
        return layout
    timezone = layout.timing.program_zone
    headers = [table.headers[layout.columns[name]] for name in ("time", "date") if name in layout.columns]
    clock = next(
        filter(None, (zones.clock_in(header, timezone) for header in headers + list(map(table.unit_under, headers)))),
        None,
    )
    if clock is None and "zone" in named:
        cells = as_text(pl.concat(_columns(table, table.first_rows, [named["zone"]]))).drop_nulls().unique()
        cells = cells.filter(cells != table.headers[named["zone"]].strip())
        if len(cells) > 1 or (len(cells) and not (clock := zones.clock_of_label(cells[0], timezone))):
            columns = {name: at for name, at in layout.columns.items() if name != "end"} | {"zone": named["zone"]}
            return replace(layout, columns=columns, timing=replace(layout.timing, zone=None, numbered=False))
    if (clock := clock or zones.clock_above_header(table.file, Preamble(table.above_header), timezone)) is None:
        return layout
    standard_time, issues = clock.standard_time or settings.standard_time, []
    if clock.may_be_loose and settings.standard_time is not None:
        standard_time = settings.standard_time
    elif clock.may_be_loose:
        times = _every_time(table, layout)
        standard_time = not zones.follows_clock_changes(
            times["day"] * SECONDS_IN_DAY + times["second"], times["len"], clock.zone
        )
        noons = pl.from_epoch(times["day"].drop_nulls().unique() * SECONDS_IN_DAY + SECONDS_IN_DAY // 2, "s")
        in_summer = noons.dt.replace_time_zone(clock.zone).dt.dst_offset().dt.total_seconds() != 0
        could_show = not in_summer.all() and times["second"].n_unique() > 1
        if standard_time and in_summer.any() and not could_show:
            issues.append(Issue(table.file, "standard_time_assumed", 1, "read as standard time", headers[0].strip()))
    if clock.zone != layout.zone and settings.timezone:
        issues.append(Issue(table.file, "zone_differs_from_setting", 1, f"read as {clock}", settings.timezone))
    timing = replace(layout.timing, zone=clock.zone, standard_time=standard_time)
    return replace(layout, timing=timing, zone=clock.zone, issues=issues)


def _with_repeat_flag(table: SourceTable, layout: Layout, column: int) -> Layout:
    """Uses a flag on the repeated autumn hour. Where it could add nothing, the order of the rows still decides."""
    timing = layout.timing
    numbered = timing.numbered or (
        timing.marks_end and "time" in layout.columns and layout.habits.get(HOURS_END) is not False
    )
    if timing.standard_time or layout.time_counts_intervals or (timing.marks_end and not numbered):
        return layout
    times = _every_time(table, layout, column)
    day, second, flagged = times["day"], times["second"], repeated_hour.is_set(times[str(column)])
    marks_daylight = repeated_hour.marks_daylight_time(day, second, flagged, layout.zone)
    if (second >= SECONDS_IN_DAY).any() or not repeated_hour.second_pass(
        day, second, flagged, layout.zone, marks_daylight
    ).any():
        return layout
    timing = replace(timing, numbered=True, hour_25_is_repeat=True) if numbered else replace(timing, zone=None)
    columns = {name: at for name, at in layout.columns.items() if name != "end"} | {"repeat": column}
    return replace(layout, columns=columns, timing=timing, flag_marks_daylight=marks_daylight)


def _every_time(table: SourceTable, layout: Layout, *others: int) -> pl.DataFrame:
    """The `day` and a `second` within each distinct interval of the whole table, with its `len` in rows."""
    date, time = layout.columns["date"], layout.columns.get("time")
    wanted = sorted({date, date if time is None else time, *others})
    counts = pl.concat(frame.group_by(frame.columns).len() for frame in table.frames(wanted))
    times = as_times(counts[str(date)], layout.day_first)
    second = (times if time is None else as_times_of_day(counts[str(time)]))["second"].fill_null(0)
    return counts.with_columns(day=times["day"], second=second - layout.timing.marks_end)


def _with_length(sample: pl.DataFrame, named: dict[str, int], layout: Layout, settings: MeterSettings) -> Layout:
    """Takes the intervals' length from the settings or a column, where one gives it."""
    if layout.length_s or "duration_s" in layout.columns or "end" in layout.columns:
        return layout
    for at in (named[name] for name in ("duration", "interval") if name in named):
        if at not in layout.columns.values() and labels.gives_durations(sample.to_series(at)):
            return replace(layout, columns=layout.columns | {"duration": at})
    return replace(layout, length_s=settings.interval_minutes and 60 * settings.interval_minutes)


def _until_midnight(columns: Iterator[pl.Series]) -> pl.Series:
    """Seconds of the day, read on until 00:00 or 24:00 shows how they count. A file in time order shows it late."""
    seconds = pl.Series([], dtype=pl.Int64)
    for cells in columns:
        seconds = pl.concat([seconds, as_times_of_day(cells)["second"].drop_nulls()]).unique()
        if seconds.is_in([0, SECONDS_IN_DAY]).any():
            break
    return seconds


def _counting_intervals(table: SourceTable, layout: Layout, cells: pl.Series, settings: MeterSettings) -> Layout:
    numbers = as_numbers(cells)[0].drop_nulls()
    per_hour = 60 // settings.interval_minutes if settings.interval_minutes else int(numbers.n_unique()) // HOURS
    if not per_hour or SECONDS_IN_HOUR / per_hour not in INTERVALS_S:
        cause = "its interval column does not count through a day of 24, 48, 96 or 288 intervals"
        raise InputError(
            table.file, cause, f"Add a timestamp column, or set interval_minutes {for_this_file(table.file)}."
        )
    length_s = SECONDS_IN_HOUR // per_hour
    timing = replace(layout.timing, zone=layout.zone, numbered=True, marks_end=True)
    shift_s = length_s * (numbers.min() == 0)
    return replace(layout, timing=timing, length_s=length_s, time_counts_intervals=True, time_shift_s=shift_s)
