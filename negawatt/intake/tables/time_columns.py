"""Rewrites a table whose times are written in an unusual way, so that every reader sees plain columns.

Most tables need nothing, and only their first rows are looked at. The others are copied to scratch, row for row.
"""

import re
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from negawatt.intake.formats.binary import parquet_parts
from negawatt.intake.formats.sources import PART_CELLS, Part, SourceTable
from negawatt.intake.tables import compact_times
from negawatt.intake.tables.cells import as_text
from negawatt.intake.tables.headers import Vocabulary, squash
from negawatt.intake.tables.times import MONTHS
from negawatt.settings.inputs import InputSettings

MINUTES_ALONE = "15 means 00:15"
_DATED = ("timestamp", "start", "end", "date", "start_date", "end_date")
_TIMED = ("time", "hour", "hour_ending", "hour_beginning", "start", "end", "interval")
_PARTS = {"year": "year|yr|yyyy", "month": "month|mo|mon|mm", "day": "day|dy|dd|dayofmonth", "minute": "minute|min|mn"}
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:\s?[AaPp][Mm])?"
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_ZONE = r"(?:Z| ?[+-]\d\d:?\d\d| [A-Z]{3})?"
_RANGE = (
    rf"^(?<start>(?<day>{_DAY}[\sT])?{_CLOCK}{_ZONE})(?:\s+(?:to|TO|-|\u2013)\s+|/|\u2013)"
    rf"(?<end>(?:{_DAY}[\sT])?{_CLOCK}{_ZONE})"
    r"(?: \(.*\))?$"
)
_TIGHT_RANGE = rf"^({_CLOCK})-({_CLOCK})$"
Rewrite = Callable[[pl.DataFrame], pl.Series]


@dataclass
class _Table:
    source: SourceTable
    vocabulary: Vocabulary
    settings: InputSettings
    habits: Collection[str]
    scratch: Path
    part_cells: int

    @cached_property
    def named(self) -> dict[str, int]:
        names = self.vocabulary.names(self.source.file, self.source.headers)
        return {name: at for at, name in reversed(list(enumerate(names)))}

    @cached_property
    def sample(self) -> pl.DataFrame:
        return self.source.first_rows

    def text(self, at: int) -> pl.Series:
        """The distinct cells of a column's first rows; none if it holds typed times."""
        cells = self.sample.to_series(at)
        is_plain = cells.dtype == pl.String or cells.dtype.is_numeric()
        return as_text(cells.unique()).drop_nulls() if is_plain else pl.Series([], dtype=pl.String)

    def whole(self, at: int) -> pl.Series:
        return pl.concat(as_text(frame.to_series().unique()) for frame in self.source.frames([at])).unique()

    def part(self, name: str) -> int | None:
        """The column that holds one part of a date, such as the month."""
        for at, header in enumerate(self.source.headers):
            if re.fullmatch(_PARTS[name], squash(header)) and _mostly(
                self.text(at), r"^(\d{1,4}(\.0)?|[A-Za-z]{3,9})$"
            ):
                return at
        return None

    def rewritten(self, used: Collection[int], columns: Mapping[str, Rewrite]) -> "_Table":
        return replace(self, source=rewrite(self.source, used, columns, self.scratch, self.part_cells))


def with_plain_times(
    table: SourceTable,
    vocabulary: Vocabulary,
    settings: InputSettings,
    scratch: Path,
    part_cells: int = PART_CELLS,
    habits: Collection[str] = (),
) -> SourceTable:
    """The table with ranges split, parts of dates joined, and bare digits spelled out.

    `habits` is what the study's other files show about the way of writing times, for a file too short to show it.
    """
    found = _Table(table, vocabulary, settings, habits, scratch, part_cells)
    for step in (_split_ranges, _join_date, _join_time, _spell_out_dates, _spell_out_times):
        found = step(found)
    return found.source


def rewrite(
    table: SourceTable, used: Collection[int], columns: Mapping[str, Rewrite], scratch: Path, part_cells: int
) -> SourceTable:
    """A copy in which some columns, given by header, take the place of those `used`. They come first."""
    kept = [at for at in range(len(table.headers)) if at not in used]
    headers = [*columns, *(table.headers[at] for at in kept)]
    parts: list[Part] = []
    for frame in table.frames(range(len(table.headers))):
        is_header = (as_text(frame.to_series(min(used))) == table.headers[min(used)].strip()).fill_null(False)
        new = [make(frame).set(is_header, header) for header, make in columns.items()]
        cells = pl.DataFrame({str(at): each for at, each in enumerate([*new, *map(frame.to_series, kept)])})
        with (path := scratch / uuid.uuid4().hex).open("wb") as handle:
            cells.write_parquet(handle, compression="lz4")
        parts += parquet_parts(table.file, path, part_cells)[1]
    return replace(table, headers=headers, parts=parts)


def _mostly(text: pl.Series, pattern: str) -> bool:
    """Whether a pattern fits most of the cells that begin with a digit, or of all cells if none does."""
    numeric = text.filter(text.str.contains(r"^\d"))
    text = numeric if len(numeric) else text
    return 2 * int(text.str.contains(pattern).sum()) > len(text)


def _split_ranges(table: _Table) -> _Table:
    """`2024-07-18 16:00 to 2024-07-18 17:00`, or `16:00-17:00` beside a date."""
    if "start" in table.named and "end" in table.named:
        return table
    for at, header in enumerate(table.source.headers[:50]):
        first = table.sample.to_series(at).head(100)
        has_two_times = first.dtype == pl.String and first.str.contains(r":\d\d.+:\d\d").any()
        if has_two_times and _mostly(as_text(first).drop_nulls(), f"{_RANGE}|{_TIGHT_RANGE}"):
            halves = {f"{half} ({header.strip()})": _half_of_range(at, half) for half in ("start", "end")}
            return table.rewritten([at], halves)
    return table


def _half_of_range(at: int, half: str) -> Rewrite:
    def cells(frame: pl.DataFrame) -> pl.Series:
        text = as_text(frame.to_series(at))
        found = text.str.replace(_TIGHT_RANGE, "${1} - ${2}").str.extract_groups(_RANGE).struct.unnest()
        if half == "start":
            return found["start"].fill_null(text)
        # An end with no date of its own is on the start's, and midnight closes it.
        bare = found["end"].str.replace(r"^0?0:00(:00)?$|^12:00(:00)? ?[Aa][Mm]$", "24:00")
        return (found["day"] + bare).set(found["end"].str.contains(_DAY).fill_null(False), None).fill_null(found["end"])

    return cells


def _join_date(table: _Table) -> _Table:
    year, month, day = map(table.part, ("year", "month", "day"))
    if year is None or month is None or day is None:
        return table
    if any(table.named.get(name, day) != day and _is_dated(table, table.named[name]) for name in (*_DATED, "time")):
        return table

    def dates(frame: pl.DataFrame) -> pl.Series:
        years, months, days = (_digits(frame, at) for at in (year, month, day))
        named = months.str.to_lowercase().str.head(3).replace_strict(MONTHS, default=None, return_dtype=pl.Int64)
        years = years.str.replace(r"^(\d\d)$", "20${1}")
        return (years + "-" + named.cast(pl.String).fill_null(months) + "-" + days).fill_null(years)

    headers = ", ".join(table.source.headers[at].strip() for at in (year, month, day))
    return table.rewritten([year, month, day], {f"date ({headers})": dates})


def _digits(frame: pl.DataFrame, at: int) -> pl.Series:
    return as_text(frame.to_series(at)).str.strip_suffix(".0")


def _is_dated(table: _Table, at: int) -> bool:
    kind = table.sample.dtypes[at]
    return (
        kind == pl.Date
        or isinstance(kind, pl.Datetime)
        or _mostly(table.text(at), rf"{_DAY}|\d{{5}}|\d\W?[A-Za-z]{{3}}")
    )


def _join_time(table: _Table) -> _Table:
    hour, minute = table.named.get("hour"), table.part("minute")
    if hour is None or minute is None or not _mostly(table.text(hour), r"^\d\d?(\.0)?$"):
        return table

    def times(frame: pl.DataFrame) -> pl.Series:
        hours, minutes = (_digits(frame, at) for at in (hour, minute))
        return hours + ":" + minutes.str.zfill(2)

    headers = ", ".join(table.source.headers[at].strip() for at in (hour, minute))
    return table.rewritten([hour, minute], {f"time ({headers})": times})


def _respelled(table: _Table, at: int, header: str, spellings: Mapping[str, str]) -> _Table:
    if not spellings:
        return table
    return table.rewritten([at], {header: lambda frame: as_text(frame.to_series(at)).replace(spellings)})


def _spell_out_dates(table: _Table) -> _Table:
    for name in _DATED:
        if (at := table.named.get(name)) is not None and _mostly(table.text(at), r"^\d{5,6}( |$)"):
            spellings = compact_times.six_digit_dates(table.source.file, table.whole(at), table.settings)
            table = _respelled(table, at, table.source.headers[at], spellings)
    return table


def _spell_out_times(table: _Table) -> _Table:
    for name in _TIMED:
        at = table.named.get(name)
        if at is None or not compact_times.may_be_minutes(compact_times.bare_numbers(table.text(at))):
            continue
        numbers, header = compact_times.bare_numbers(table.whole(at)), table.source.headers[at]
        if name == "interval" and not (numbers.cast(pl.Int64) > 300).any():
            continue  # It gives the intervals' length.
        spellings = compact_times.digit_times(numbers, known_to_be_minutes=MINUTES_ALONE in table.habits)
        if spellings or (numbers.cast(pl.Int64) <= 25).all():
            habits = table.source.habits | {MINUTES_ALONE: bool(spellings) or None}
            table = replace(table, source=replace(table.source, habits=habits))
        table = _respelled(table, at, f"time ({header.strip()})" if name == "interval" else header, spellings)
    return table
