"""Merges the meter-days of several files, and sums them to hours."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from negawatt.arrays import Array, Dates, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS
from negawatt.intake.files import precedence
from negawatt.intake.meters.cache import INDEX_SCHEMA
from negawatt.intake.meters.micro_kwh import count_and_sum, micro_kwh, pack, unpack
from negawatt.intake.meters.readings import CHANNELS, ranges
from negawatt.intake.quality.issues import Issue
from negawatt.intake.quality.ledger import STORED, Entry

# Far below any meter's resolution, and enough that the same energy gives the same number in any unit or interval.
_KWH_DECIMALS = 9
NO_RUNS = pl.DataFrame(
    schema={"file": pl.String, "folder": pl.String, "meter": pl.Int32}
    | {
        name: INDEX_SCHEMA[name]
        for name in ("channel", "month", "block", "minutes", "is_packed", "first_row", "days_read")
    }
)


@dataclass
class DayBlock:
    """Meter-days of one interval length. Columns count intervals from midnight, over 25 hours; gaps are NaN."""

    series: Integers
    """`meter x 4 + channel`."""
    date: Dates
    kwh: Array


@dataclass
class HourlyDays:
    """Meter-days of hours, packed. Days that cannot be packed exactly are gaps there, and are kept as floats."""

    series: Integers
    date: Dates
    micro: Integers
    unpacked_rows: Integers
    unpacked_kwh: Array

    def block(self, rows: Mask) -> DayBlock:
        kwh, wanted = unpack(self.micro[rows]), rows[self.unpacked_rows]
        kwh[np.cumsum(rows)[self.unpacked_rows[wanted]] - 1] = self.unpacked_kwh[wanted]
        return DayBlock(self.series[rows], self.date[rows], kwh)


@dataclass
class _Source:
    """Some of a file's days, as its cache holds them."""

    file: str
    key: Integers
    """`series x days in the year + day`."""
    values: NDArray[Any]


@dataclass
class MergedDays:
    """One row a series and date, in that order, and the same rows at finer intervals where they have them."""

    hourly: HourlyDays
    finer: list[DayBlock]
    issues: list[Issue]
    ledger: list[Entry]


def merge_runs(runs: pl.DataFrame, meter_ids: pl.Series, dates: Dates) -> MergedDays:
    """A later file's reading replaces every earlier one that it overlaps. An incomplete hour becomes a gap.

    `runs` are rows of files' indexes, with each file's `folder` and each `meter`'s position in `meter_ids`.
    """
    return _Merge(meter_ids, dates).run(list(_sources(runs, dates)))


def _sources(runs: pl.DataFrame, dates: Dates) -> Iterator[_Source]:
    """The days of each table and interval length, in order of precedence: later tables, then finer intervals."""
    source = ["file", "table", "minutes", "folder", "is_packed"]
    order = pl.Enum(sorted(runs["file"].unique(), key=precedence))
    runs = runs.with_columns(pl.col("file").cast(order), table=pl.col("block").str.head(6))
    runs = runs.sort(*source, "block", "first_row", descending=[False, False, True, False, False, False, False])
    for (file, _, minutes, folder, is_packed), rows in runs.group_by(source, maintain_order=True):
        bits = np.unpackbits(rows["days_read"].to_numpy().astype("<u4").view(np.uint8), bitorder="little")
        day, counts = (
            np.flatnonzero(bits.view(bool)) & 31,
            rows["days_read"].bitwise_count_ones().to_numpy().astype(int),
        )
        values = np.empty((len(day), LONGEST_DAY_HOURS * 60 // minutes), np.int32 if is_packed else np.float64)
        wanted, done = ranges(rows["first_row"].to_numpy(), counts), 0
        blocks = rows["block"].rle().struct.unnest()
        for name, stop in zip(blocks["value"], np.cumsum(counts)[blocks["len"].cum_sum().to_numpy() - 1], strict=True):
            stored = np.memmap(Path(folder, name), values.dtype, "r").reshape(-1, values.shape[1])
            np.take(stored, wanted[done:stop], axis=0, out=values[done:stop], mode="clip")
            done = stop
        series = rows["meter"].to_numpy().astype(np.int64) * len(CHANNELS) + rows["channel"].to_numpy()
        month_key = series * len(dates) + (rows["month"].to_numpy() - dates[0]).astype(int)
        yield _Source(file, np.repeat(month_key, counts) + day, values)


@dataclass
class _Merge:
    meter_ids: pl.Series
    dates: Dates
    issues: list[Issue] = field(default_factory=list)
    ledger: list[Entry] = field(default_factory=list)

    def run(self, sources: list[_Source]) -> MergedDays:
        keys = np.concatenate([np.zeros(0, int), *(source.key for source in sources)])
        order = np.argsort(keys, kind="stable")  # Quick, as the keys come in long runs.
        is_new = np.diff(keys[order], prepend=-1) > 0
        self.keys, row = keys[order[is_new]], np.empty(len(keys), int)
        row[order] = np.cumsum(is_new) - 1
        is_shared = np.bincount(row) > 1
        self.micro = np.empty((len(self.keys), LONGEST_DAY_HOURS), np.int32)
        self.unpacked: list[tuple[Integers, Array]] = [(np.zeros(0, int), np.zeros((0, LONGEST_DAY_HOURS)))]
        self.finer: list[DayBlock] = []
        overlapping = []
        for source in sources:
            (rows, row), values = np.split(row, [len(source.key)]), source.values
            if (shared := is_shared[rows]).any():
                overlapping.append((source.file, rows[shared], unpack(values[shared])))
                rows, values = rows[~shared], values[~shared]
            if values.dtype == np.int32 and values.shape[1] == LONGEST_DAY_HOURS:
                self.micro[rows] = values
                self.ledger.append(Entry(source.file, STORED, *count_and_sum(values)))
            else:
                kwh = unpack(values)
                self._account(source.file, rows, kwh, self._keep(rows, kwh))
        if overlapping:
            self._overlay(np.flatnonzero(is_shared), overlapping)
        rows, kwh = map(np.concatenate, zip(*self.unpacked, strict=True))
        hourly = HourlyDays(*self._series_and_dates(slice(None)), self.micro, np.sort(rows), kwh[np.argsort(rows)])
        return MergedDays(hourly, self.finer, self.issues, self.ledger)

    def _series_and_dates(self, rows: Integers | slice) -> tuple[Integers, Dates]:
        series = self.keys[rows] // len(self.dates)
        return series, self.dates[self.keys[rows] - series * len(self.dates)]

    def _keep(self, rows: Integers, kwh: Array) -> Array:
        hourly = _coarsen(kwh, LONGEST_DAY_HOURS)
        self.micro[rows], inexact = pack(hourly.round(_KWH_DECIMALS, out=hourly))
        self.unpacked.append((rows[inexact], hourly[inexact]))
        if kwh.shape[1] > LONGEST_DAY_HOURS:
            self.finer.append(DayBlock(*self._series_and_dates(rows), kwh))
        return hourly

    def _overlay(self, shared: Integers, pieces: list[tuple[str, Integers, Array]]) -> None:
        """Lays the pieces on a grid fine enough for them all, latest first."""
        width = math.lcm(*(kwh.shape[1] for _, _, kwh in pieces))
        grid = np.full((len(shared), width), np.nan)
        finest = np.full(len(shared), width)
        kept, files = [], [file for file, _, _ in reversed(pieces)]
        # For each interval, which of those files gave it, and how many intervals of the grid that reading spans.
        giver, span = np.zeros(grid.shape, np.int32), np.zeros(grid.shape, np.int8)
        for number, (file, rows, kwh) in enumerate(reversed(pieces)):
            at, spread = np.searchsorted(shared, rows), width // kwh.shape[1]
            later = grid[at].reshape(*kwh.shape, spread)
            read, covered = ~np.isnan(kwh), ~np.isnan(later).all(axis=2)
            same = read & np.isclose(later.sum(axis=2), kwh, rtol=0, atol=10.0**-_KWH_DECIMALS)
            self._drop(file, "duplicate_reading", "dropped: a later file repeats it", rows, kwh, same)
            restated, keep = read & covered & ~same, read & ~covered
            winner = giver[at].reshape(later.shape).max(axis=2)
            is_coarser = span[at].reshape(later.shape).max(axis=2) > spread
            for each in np.unique(winner[restated]).tolist():
                beaten = restated & (winner == each)
                self._drop(file, "restated_reading", f"replaced by {files[each]}", rows, kwh, beaten)
                self._note(files[each], "coarser_correction", "kept", rows, beaten & is_coarser)
            for marks, mark in ((giver, number), (span, spread)):
                marks[at] = np.where(np.repeat(keep, spread, axis=1), mark, marks[at])
            grid[at] = np.where(keep[..., None], kwh[..., None] / spread, later).reshape(len(at), width)
            finest[at] = np.where(keep.any(axis=1), np.gcd(finest[at], kwh.shape[1]), finest[at])
            kept.append((file, rows, np.where(keep, kwh, np.nan)))
        hourly = np.empty((len(shared), LONGEST_DAY_HOURS))
        for columns in np.unique(finest):
            alike = finest == columns
            hourly[alike] = self._keep(shared[alike], _coarsen(grid[alike], int(columns)))
        for file, rows, kwh in kept:
            self._account(file, rows, kwh, hourly[np.searchsorted(shared, rows)])

    def _account(self, file: str, rows: Integers, kwh: Array, hourly: Array) -> None:
        """Enters a file's readings as stored, but for those of hours that are incomplete."""
        stored = ~np.isnan(kwh)
        if (per_hour := kwh.shape[1] // LONGEST_DAY_HOURS) > 1:
            lost = stored & np.repeat(np.isnan(hourly), per_hour, axis=1)
            self._drop(file, "incomplete_hour", "set aside: the hour is a gap", rows, kwh, lost)
            stored &= ~lost
        daily_kwh = np.einsum("ij->i", np.where(stored, kwh, 0))
        self.ledger.append(Entry(file, STORED, int(np.count_nonzero(stored)), micro_kwh(daily_kwh)))

    def _drop(self, file: str, kind: str, action: str, rows: Integers, kwh: Array, readings: Mask) -> None:
        if count := self._note(file, kind, action, rows, readings):
            self.ledger.append(Entry(file, kind, count, micro_kwh(kwh[readings])))

    def _note(self, file: str, kind: str, action: str, rows: Integers, readings: Mask) -> int:
        if count := int(np.count_nonzero(readings)):
            series, days = np.divmod(np.sort(self.keys[rows[readings.any(axis=1)]]), len(self.dates))
            meters = self.meter_ids.gather(np.unique(series // len(CHANNELS)))
            example = f"{meters[0]} {self.dates[days[0]]}"
            self.issues.append(Issue(file, kind, count, action, example, meters=frozenset(meters)))
        return count


def _coarsen(kwh: Array, columns: int) -> Array:
    """Sums neighbouring intervals; any gap among them makes the sum a gap."""
    spread = kwh.shape[1] // columns
    return kwh if spread == 1 else sum((kwh[:, part::spread] for part in range(1, spread)), kwh[:, ::spread])
