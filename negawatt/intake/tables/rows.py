"""Reads the columns of a table as text, numbers and times."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.errors import InputError
from negawatt.intake.meters.clock_changes import standard_offset_s
from negawatt.intake.quality.descriptions import Description, used_as
from negawatt.intake.quality.issues import Issue, raise_all
from negawatt.intake.tables import notation, repeated_hour, zones
from negawatt.intake.tables.categories import respell
from negawatt.intake.tables.cells import as_ids, as_numbers, as_text, without_blanks
from negawatt.intake.tables.compact_times import six_digit_dates
from negawatt.intake.tables.headers import marks_end, squash
from negawatt.intake.tables.preamble import Preamble
from negawatt.intake.tables.times import MONTHS, as_times, as_times_of_day
from negawatt.intake.tables.zones import Clock
from negawatt.settings.inputs import InputSettings

if TYPE_CHECKING:
    from negawatt.intake.formats.sources import SourceTable

TOTALS = r"(?i)^(grand |sub-? ?)?(totals?|sum)(\s*:.*| \(.*\)| (rows|records|kwh|usage|for)\b.*)?$"
TIME_COLUMNS = ("timestamp", "date", "time", "hour", "hour_ending", "hour_beginning")
SERIES_COLUMNS = (*TIME_COLUMNS, "start", "end", "start_date")
"""Those that can give the times of a series, such as weather or system load."""


@dataclass
class Rows:
    """Rows of a file. Its methods convert a column, or name the first value that cannot be converted."""

    file: str
    frame: pl.DataFrame
    row_numbers: pl.Series | None = None
    settings: InputSettings = field(default_factory=InputSettings)
    table: "SourceTable | None" = None
    headers: dict[str, str] = field(default_factory=dict)
    """Each column's header as it was written."""
    issues: list[Issue] = field(default_factory=list)
    _errors: list[InputError] | None = None
    used: set[str] = field(default_factory=set)
    understood: dict[str, str] = field(default_factory=dict)
    """The `unit`, `times`, `first` and `last` of its description, as they are found."""

    @property
    def preamble(self) -> Preamble:
        return Preamble(self.table.above_header if self.table else ())

    def describe(self) -> Description:
        """How it has been read so far."""
        headers = self.headers or {name: name for name in self.frame.columns}
        columns = [used_as(header, name) for name, header in headers.items() if name in self.used]
        unused = [header.strip() for name, header in headers.items() if name not in self.used]
        unit, times, first, last = (self.understood.get(name, "") for name in ("unit", "times", "first", "last"))
        return Description([self.file], columns, unused, unit, times, [], first, last, self.frame.height)

    def has(self, column: str) -> bool:
        return column in self.frame.columns

    def require(self, *columns: str) -> None:
        if missing := [name for name in columns if not self.has(name)]:
            raise missing_columns(self.file, missing, list(self.headers.values()) or self.frame.columns, "inputs")

    @contextmanager
    def all_errors(self) -> Iterator[None]:
        """Within it a bad value becomes null, and the errors of every column are raised together at the end."""
        errors: list[InputError] = []
        self._errors = errors
        try:
            yield
        finally:
            self._errors = None
        raise_all(errors)

    def row_number(self, wrong: pl.Series) -> int:
        """The number, in the file, of the first of some rows."""
        position = int(wrong.arg_true()[0])
        return position + 1 if self.row_numbers is None else int(self.row_numbers[position])

    def refuse(self, wrong: pl.Series, cause: str, fix: str, values: pl.Series | None = None) -> None:
        """Fails if any row is wrong. `{}` in the cause stands for the first such row's value."""
        if count := int(wrong.sum()):
            if values is not None:
                cause = cause.replace("{}", str(values.filter(wrong)[0])[:80], 1)
            more = f", and {count - 1:,} more" if count > 1 else ""
            error = InputError(self.file, f"{cause} (row {self.row_number(wrong)}{more})", fix)
            if self._errors is None:
                raise error
            self._errors.append(error)

    def report(self, found: pl.Series, kind: str, action: str, values: pl.Series) -> None:
        """Records an issue if any row has it."""
        if count := int(found.sum()):
            example = str(values.filter(found)[0])[:80]
            self.issues.append(Issue(self.file, kind, count, action, example, self.row_number(found)))

    def keep(self, wanted: pl.Series) -> None:
        self.frame = self.frame.filter(wanted)
        self.row_numbers = wanted.arg_true() + 1 if self.row_numbers is None else self.row_numbers.filter(wanted)

    def cells(self, column: str) -> pl.Series:
        if self.has(column):
            self.used.add(column)
            return self.frame.get_column(column)
        return pl.repeat(None, self.frame.height, dtype=pl.String, eager=True).alias(column)

    def text(self, column: str, *, required: bool = False) -> pl.Series:
        """Trimmed text; null where blank or where the column is absent. A required `NA` is taken as a name."""
        cells = self.cells(column)
        values = as_ids(cells) if column == "meter_id" else as_text(cells)
        if column != "meter_id" and values.str.len_bytes().sum() != values.str.len_chars().sum():
            values = values.str.normalize("NFC")
        if not required:
            return without_blanks(values)
        self.refuse(values.is_null(), f"{column} is blank", "Fill it in.")
        return values

    def category(self, column: str, known: pl.Series) -> pl.Series:
        """Text as the customers file spells it; null where blank, unless `NA` is a name there."""
        text = (as_ids if column == "meter_id" else as_text)(self.cells(column))
        values = respell(text.str.normalize("NFC"), known)
        return values.zip_with(values.is_in(known.implode()).fill_null(False), without_blanks(values))

    def number(self, column: str, *, required: bool = False) -> pl.Series:
        cells, mark = self.cells(column), "."
        if not (required or self.has(column)):  # Most optional columns are absent, and parsing has a fixed cost.
            return cells.cast(pl.Float64)
        if cells.dtype == pl.String:
            delimiter = self.table.delimiter if self.table else None
            # Between commas, other columns that look like decimal commas are lists.
            evidence = (
                [cells] if delimiter == "," or not cells.str.contains("[.,]").any() else self._text_columns(cells)
            )
            mark = notation.decimal_mark(self.file, evidence, delimiter, self.settings)
        values, unreadable = as_numbers(cells, mark)
        self.refuse(unreadable, f"'{{}}' in the column {column} is not a number", "Correct it.", cells)
        if required:
            self.refuse(values.is_null() & ~unreadable, f"{column} is blank", "Fill it in.")
        return values.alias(column)

    def whole_number(self, column: str, lowest: int, highest: int, *, required: bool = True) -> pl.Series:
        """Whole numbers in a range. Months may be named, and hours may be written as times."""
        text = without_blanks(as_text(self.cells(column)), numeric=True)
        values = (
            text.str.replace(r"^(\d)[,. ](\d{3})$", "${1}${2}").str.replace(",", ".").cast(pl.Float64, strict=False)
        )
        if column == "month":
            values = values.fill_null(text.str.to_lowercase().str.head(3).replace_strict(MONTHS, default=None))
        elif column.startswith("hour"):
            values = values.fill_null(as_times_of_day(text)["second"] / SECONDS_IN_HOUR)
        wrong = text.is_not_null() & ~(values.is_between(lowest, highest) & (values % 1 == 0)).fill_null(False)
        cause = f"'{{}}' in the column {column} is not a whole number from {lowest} to {highest}"
        self.refuse(wrong, cause, "Correct it.", text)
        if required:
            self.refuse(text.is_null(), f"{column} is blank", "Fill it in.")
        return values.set(wrong, None).cast(pl.Int32)

    def times(self, column: str, *, required: bool = False) -> pl.DataFrame:
        """`day`, `second` and `offset_s` of each cell, as `as_times` gives them."""
        cells = self.cells(column)
        if not (required or self.has(column)):
            return pl.DataFrame(dict.fromkeys(("day", "second", "offset_s"), cells.cast(pl.Int64)))
        may_be_compact = cells.dtype.is_integer() or (cells.dtype == pl.String and cells.str.contains(r"\d{5}").any())
        if may_be_compact and (spellings := six_digit_dates(self.file, cells, self.settings)):
            cells = as_text(cells).replace(spellings)
        if cells.dtype == pl.String:
            distinct = cells.unique()
            day_first = False
            if distinct.str.contains(r"(^|[^\d:./-])\d\d?[-/.] ?\d\d?[-/.]").any():
                day_first = notation.is_day_first(self.file, self._text_columns(distinct), self.settings)
            found = as_times(distinct, day_first).with_columns(cell=distinct)
            times = cells.to_frame("cell").join(found, "cell", "left", nulls_equal=True, maintain_order="left")
        else:
            times = as_times(cells)
        unreadable = times["day"].is_null() & ~times["blank"]
        cause = f"'{{}}' in the column {column} is not a date or a time like 2019-07-25 14:00"
        self.refuse(unreadable, cause, "Correct it.", cells)
        if required:
            self.refuse(times["blank"], f"{column} is blank", "Fill it in.")
        return times.select("day", "second", "offset_s")

    def clock_times(self, column: str, timezone: str, *, required: bool = False) -> pl.Series:
        """Times on the program's clock, with no zone."""
        return self.on_the_clock(self.times(column, required=required), column, timezone)

    def on_the_clock(self, times: pl.DataFrame, column: str, timezone: str) -> pl.Series:
        """What `times` gave, on the program's clock, by whatever the file says of its zone."""
        clock = self._stated_clock([column, "start", "end", "date"], timezone) or Clock(timezone)
        if clock.may_be_loose:  # These are times that people typed, such as those of events.
            action = f"read as the clock in {clock.zone}; for standard time, write the offset with each time"
            self.issues.append(Issue(self.file, "zone_label_in_doubt", 1, action, self.headers.get(column, column)))
            clock = Clock(clock.zone)
        return self._placed(times, clock, timezone).alias(column)

    def _stated_clock(self, columns: Sequence[str], timezone: str) -> Clock | None:
        """From the first of some headers to name a zone, else a column with only one, else the rows above them."""
        headers = [self.headers[name] for name in columns if name in self.headers]
        under = list(map(self.table.unit_under, headers)) if self.table else []
        named = (zones.clock_in(text, timezone) for text in headers + under)
        if clock := next(filter(None, named), None):
            return clock
        if len(labels := self._beside_times(zones.ZONE_HEADERS).drop_nulls().unique()) == 1:
            clock = zones.clock_of_label(labels[0], timezone)
        return clock or zones.clock_above_header(self.file, self.preamble, timezone)

    def _beside_times(self, headers: str) -> pl.Series:
        name = next((name for name in self.frame.columns if re.fullmatch(headers, squash(name))), "")
        return as_text(self.cells(name))

    def _placed(self, times: pl.DataFrame, clock: Clock, timezone: str) -> pl.Series:
        labels, said = self._beside_times(zones.ZONE_HEADERS), str(clock)
        if labels.drop_nulls().n_unique() > 1 and clock.zone != "UTC":
            clock_s = times["day"] * SECONDS_IN_DAY + times["second"].fill_null(0)
            offset_s = zones.offsets_from_labels(self.file, clock_s, labels, timezone)
            times = times.with_columns(times["offset_s"].fill_null(offset_s))
        if times["offset_s"].count() == times["day"].count() > 0:
            said = "each with its own offset from UTC"
        moments = on_the_clock(times, timezone, clock.zone, clock.standard_time)
        if span := [str(each)[:16] for each in (moments.min(), moments.max()) if each]:
            span += [self.understood[name] for name in ("first", "last") if name in self.understood]
            self.understood |= {"times": said, "first": min(span), "last": max(span)}
        return moments

    def dates(self, column: str, timezone: str, *, required: bool = False) -> pl.Series:
        """Dates. Midnight UTC is how many tools write a plain date, so it is not moved to the day before."""
        times = self.times(column, required=required)
        plain = (pl.col("second") == 0) & (pl.col("offset_s") == 0)
        times = times.with_columns(offset_s=pl.when(~plain).then("offset_s"))
        return on_the_clock(times, timezone).dt.date().alias(column)

    def timestamps(self, timezone: str, zone: str | None = None, standard_time: bool = False) -> pl.Series:
        """Each row's time on the program's clock, from one column or from a date and an hour.

        `zone` and `standard_time` describe times with no offset, unless the file names its zone. A time that ends
        an interval is moved to its start.
        """
        dated, hourly, times = self._dates_and_times()
        timed = hourly or dated
        ends = timed in ("hour_ending", "end") or bool(marks_end(self.headers.get(timed, "")))
        if ends or (hourly and (times["second"] >= SECONDS_IN_DAY).any()):
            is_hourly = not (times["second"] % SECONDS_IN_HOUR).sum()
            back_s = SECONDS_IN_HOUR if is_hourly else _shortest_step_s(times["second"])
            times = times.with_columns(pl.col("second").fill_null(0) - back_s)
        clock = self._stated_clock([timed, dated], timezone)
        if clock is None or any(map(self.settings.insists_on, ("weather_timezone", "weather_standard_time"))):
            clock = Clock(zone or (clock.zone if clock else timezone), standard_time)
        elif clock.may_be_loose:
            counts = (times["day"] * SECONDS_IN_DAY + times["second"]).alias("clock_s").value_counts()
            clock = Clock(clock.zone, not zones.follows_clock_changes(counts["clock_s"], counts["count"], clock.zone))
        if hourly:
            times = times.with_columns(_fold_hour_25(times, clock.zone))
        if (flagged := repeated_hour.is_set(self._beside_times(repeated_hour.FLAG_HEADERS))).any():
            times = _fold_flagged_hour(times, flagged, clock.zone)
        return self._placed(times, clock, timezone).alias("timestamp")

    def _dates_and_times(self) -> tuple[str, str | None, pl.DataFrame]:
        """The column of dates, that of times of day if they are apart, and each row's `day` and `second`."""
        order = ("timestamp", "start", "date", "start_date", "time", "end", "hour_ending", "hour_beginning", "hour")
        present = list(filter(self.has, order))
        if not present:
            self.require("timestamp")
        dated = next((name for name in present if self._holds_dates(name)), present[0])
        times = self.times(dated, required=True)
        apart = (name for name in ("start", *TIME_COLUMNS[2:], "end") if self.has(name) and name != dated)
        hourly = None if times["second"].sum() else next((name for name in apart if not self._holds_dates(name)), None)
        if hourly:
            clock = as_times_of_day(cells := self.cells(hourly))
            self.refuse(clock["second"].is_null(), f"'{{}}' in the column {hourly} is not a time", "Correct it.", cells)
            times = times.with_columns(second=clock["second"], offset_s=clock["offset_s"])
        return dated, hourly, times

    def _holds_dates(self, column: str) -> bool:
        first = self.frame[column].drop_nulls().head(20)
        return any((as_times(first, day_first)["day"] > 0).any() for day_first in (False, True))

    def _text_columns(self, first: pl.Series) -> Iterator[pl.Series]:
        yield first
        yield from (column for column in self.frame if column.dtype == pl.String and column.name != first.name)


def _shortest_step_s(second: pl.Series) -> int:
    return int(
        (second.drop_nulls() % SECONDS_IN_HOUR)
        .extend_constant(SECONDS_IN_HOUR, 1)
        .unique()
        .sort()
        .diff()
        .sort(nulls_last=True)[0]
    )


def _fold_flagged_hour(times: pl.DataFrame, flagged: pl.Series, zone: str) -> pl.DataFrame:
    """Rows flagged as the repeated autumn hour go on its clock hour, whichever they are labelled with."""
    day, second = times["day"], times["second"]
    if repeated_hour.marks_daylight_time(day, second, flagged, zone):
        return times
    repeat_s = zones.repeated_hours_s(day, zone) + second % SECONDS_IN_HOUR
    return times.with_columns(second=repeat_s.zip_with(flagged & repeat_s.is_not_null(), second))


def _fold_hour_25(times: pl.DataFrame, zone: str) -> pl.Expr:
    """On a day numbered to 25, the hours after the repeated one are an hour earlier on the clock."""
    midnight = (
        pl.from_epoch("day", "d")
        .cast(pl.Datetime("us"))
        .dt.replace_time_zone(zone, non_existent="null", ambiguous="earliest")
    )
    clock_s = (midnight + pl.duration(seconds="second")).dt.replace_time_zone(None).dt.epoch("s") % SECONDS_IN_DAY
    long_days = times.filter(pl.col("second") >= SECONDS_IN_DAY)["day"].implode()
    return pl.when(pl.col("day").is_in(long_days)).then(clock_s).otherwise("second").alias("second")


def on_the_clock(times: pl.DataFrame, timezone: str, zone: str | None = None, standard_time: bool = False) -> pl.Series:
    """What `as_times` gives, as times on the program's clock. `zone` is that of times with no offset."""
    written_s = times["day"] * SECONDS_IN_DAY + times["second"].fill_null(0)
    written, offset_s = pl.from_epoch(written_s, "s").dt.cast_time_unit("us"), times["offset_s"]
    if standard_time and not written.drop_nulls().is_empty():
        offset_s = offset_s.fill_null(standard_offset_s(int(written_s.drop_nulls()[0]), zone or timezone))
    elif zone not in (None, timezone):
        placed = written.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.epoch("s")
        offset_s = offset_s.fill_null((written_s - placed).fill_null(strategy="forward"))
    utc = pl.from_epoch(written_s - offset_s, "s").dt.cast_time_unit("us").dt.replace_time_zone("UTC")
    return utc.dt.convert_time_zone(timezone).dt.replace_time_zone(None).fill_null(written)


def missing_columns(file: str, missing: Sequence[str], headers: Sequence[str], section: str) -> InputError:
    found = ", ".join(" ".join(header.split())[:40] for header in headers[:30] if header.strip())
    if _has_a_date(headers):
        columns = "meter_id,timestamp,kwh" if section == "meters" else ",".join(missing)
        fix = f"Add a first line that names each column in its order, such as {columns}."
        return InputError(file, f"it has no header row: its first line is data ({found})", fix)
    cause = f"the column {missing[0]} is" if len(missing) == 1 else f"the columns {', '.join(missing)} are"
    fix = f'Add it, or name its header under [{section}] in study.toml: columns = {{ {missing[0]} = "HEADER" }}.'
    return InputError(file, f"{cause} missing (found: {found})", fix)


def _has_a_date(cells: Sequence[str]) -> bool:
    """Whether one or two cells are dates. More are the headers of a table with a column for each date."""
    text = pl.Series([cell for cell in cells if not re.fullmatch(r"[\d.]{1,7}", cell.strip())], dtype=pl.String)
    return any(1 <= as_times(text, day_first)["day"].count() <= 3 for day_first in (False, True))
