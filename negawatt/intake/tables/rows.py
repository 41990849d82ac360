"""Reads the columns of a table as text, numbers and times."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.errors import InputError
from negawatt.intake.meters.clock_changes import standard_offset_s
from negawatt.intake.quality.issues import Issue, raise_all
from negawatt.intake.tables import notation
from negawatt.intake.tables.categories import respell
from negawatt.intake.tables.cells import as_numbers, as_text, without_blanks
from negawatt.intake.tables.times import MONTHS, as_times, as_times_of_day, zone_in_header
from negawatt.settings.inputs import InputSettings

if TYPE_CHECKING:
    from negawatt.intake.formats.sources import SourceTable

TOTALS = r"(?i)^(grand |sub-? ?)?(totals?|sum)(\s*:.*| \(.*\)| (rows|records|kwh|usage|for)\b.*)?$"
TIME_COLUMNS = ("timestamp", "date", "time", "hour", "hour_ending", "hour_beginning")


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
            return self.frame.get_column(column)
        return pl.repeat(None, self.frame.height, dtype=pl.String, eager=True).alias(column)

    def text(self, column: str, *, required: bool = False) -> pl.Series:
        """Trimmed text; null where blank or where the column is absent. A required `NA` is taken as a name."""
        values = as_text(self.cells(column))
        values = values if column == "meter_id" else values.str.normalize("NFC")
        if not required:
            return without_blanks(values)
        self.refuse(values.is_null(), f"{column} is blank", "Fill it in.")
        return values

    def category(self, column: str, known: pl.Series) -> pl.Series:
        """Text as the customers file spells it; null where blank, unless `NA` is a name there."""
        values = respell(as_text(self.cells(column)).str.normalize("NFC"), known)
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
        return on_the_clock(times, timezone, zone_in_header(self.headers.get(column, ""))).alias(column)

    def dates(self, column: str, timezone: str, *, required: bool = False) -> pl.Series:
        """Dates. Midnight UTC is how many tools write a plain date, so it is not moved to the day before."""
        times = self.times(column, required=required)
        plain = (pl.col("second") == 0) & (pl.col("offset_s") == 0)
        times = times.with_columns(offset_s=pl.when(~plain).then("offset_s"))
        return on_the_clock(times, timezone).dt.date().alias(column)

    def timestamps(self, timezone: str, zone: str | None = None, standard_time: bool = False) -> pl.Series:
        """Each row's time on the program's clock, from one column or from a date and an hour.

        `zone` and `standard_time` describe times with no offset. A time that ends an hour is moved to its start.
        """
        dated = next((name for name in ("timestamp", "date", "time") if self.has(name)), "timestamp")
        self.require(dated)
        times = self.times(dated, required=True)
        hourly = next((name for name in TIME_COLUMNS[2:] if self.has(name) and name != dated), None)
        if hourly and not times["second"].sum():
            clock = as_times_of_day(cells := self.cells(hourly))
            self.refuse(clock["second"].is_null(), f"'{{}}' in the column {hourly} is not a time", "Correct it.", cells)
            second = clock["second"]
            if hourly == "hour_ending" or (second >= SECONDS_IN_DAY).any():
                second = (second - 1) // SECONDS_IN_HOUR * SECONDS_IN_HOUR
            times = times.with_columns(second=second, offset_s=clock["offset_s"])
            times = times.with_columns(_fold_hour_25(times, zone or timezone))
        zone = zone_in_header(self.headers.get(dated, "")) or zone
        return on_the_clock(times, timezone, zone, standard_time).alias("timestamp")

    def _text_columns(self, first: pl.Series) -> Iterator[pl.Series]:
        yield first
        yield from (column for column in self.frame if column.dtype == pl.String and column.name != first.name)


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
    cause = f"the column {missing[0]} is" if len(missing) == 1 else f"the columns {', '.join(missing)} are"
    fix = f'Add it, or name its header under [{section}] in study.toml: columns = {{ {missing[0]} = "HEADER" }}.'
    return InputError(file, f"{cause} missing (found: {found})", fix)
