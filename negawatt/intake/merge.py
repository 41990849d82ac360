"""Merges the meter-days of several files, and sums them to hours."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS
from negawatt.intake.issues import Issue
from negawatt.intake.ledger import STORED, Entry, micro_kwh
from negawatt.intake.meter_cache import INDEX_SCHEMA
from negawatt.intake.readings import CHANNELS, ranges

# Far below any meter's resolution, and enough that the same energy gives the same number in any unit or interval.
_KWH_DECIMALS = 9
NO_RUNS = pl.DataFrame(
    schema={"file": pl.String, "folder": pl.String, "meter": pl.Int32}
    | {name: INDEX_SCHEMA[name] for name in ("channel", "month", "block", "minutes", "first_row", "days_read")}
)


@dataclass
class DayBlock:
    """Meter-days of one interval length. Columns count intervals from midnight, over 25 hours; gaps are NaN."""

    series: Integers
    """`meter x 4 + channel`."""
    date: Dates
    kwh: Array


@dataclass
class MergedDays:
    """One row a series and date, in that order, and the same rows at finer intervals where they have them."""

    hourly: DayBlock
    finer: list[DayBlock]
    issues: list[Issue]
    ledger: list[Entry]


def merge_runs(runs: pl.DataFrame, meter_ids: pl.Series, dates: Dates) -> MergedDays:
    """A later file's reading replaces every earlier one that it overlaps. An incomplete hour becomes a gap.

    `runs` are rows of files' indexes, with each file's `folder` and each `meter`'s position in `meter_ids`.
    """
    return _Merge(meter_ids, dates).run(list(_blocks(runs)))


def _blocks(runs: pl.DataFrame) -> Iterator[tuple[str, DayBlock]]:
    """A block for each table and interval length, in order of precedence: later tables, then finer intervals."""
    source = ["file", "folder", "table", "minutes"]
    runs = runs.with_columns(table=pl.col("block").str.head(6))
    runs = runs.sort(*source, "block", "first_row", descending=[False, False, False, True, False, False])
    for (file, folder, _, minutes), rows in runs.group_by(source, maintain_order=True):
        bits = np.unpackbits(rows["days_read"].to_numpy().astype("<u4").view(np.uint8), bitorder="little")
        run, day = np.divmod(np.flatnonzero(bits), 32)
        counts, width = np.bincount(run), LONGEST_DAY_HOURS * 60 // minutes
        wanted, kwh, done = ranges(rows["first_row"].to_numpy(), counts), np.empty((len(run), width)), 0
        blocks = rows["block"].rle().struct.unnest()
        for name, stop in zip(blocks["value"], np.cumsum(counts)[blocks["len"].cum_sum().to_numpy() - 1], strict=True):
            stored = np.memmap(Path(folder, name), np.float64, "r").reshape(-1, width)
            np.take(stored, wanted[done:stop], axis=0, out=kwh[done:stop], mode="clip")
            done = stop
        series = rows["meter"].to_numpy().astype(np.int64) * len(CHANNELS) + rows["channel"].to_numpy()
        yield file, DayBlock(series[run], rows["month"].to_numpy()[run] + day, kwh)


@dataclass
class _Merge:
    meter_ids: pl.Series
    dates: Dates
    issues: list[Issue] = field(default_factory=list)
    ledger: list[Entry] = field(default_factory=list)

    def run(self, blocks: list[tuple[str, DayBlock]]) -> MergedDays:
        keys = [block.series * len(self.dates) + (block.date - self.dates[0]).astype(int) for _, block in blocks]
        self.keys, copies = np.unique(np.concatenate([np.zeros(0, int), *keys]), return_counts=True)
        self.hourly = np.empty((len(self.keys), LONGEST_DAY_HOURS))
        self.finer: list[DayBlock] = []
        overlapping = []
        for (file, block), key in zip(blocks, keys, strict=True):
            rows = np.searchsorted(self.keys, key)
            shared, kwh = copies[rows] > 1, block.kwh
            if shared.any():
                overlapping.append((file, rows[shared], kwh[shared]))
                rows, kwh = rows[~shared], kwh[~shared]
            self._account(file, rows, kwh, self._keep(rows, kwh))
        if overlapping:
            self._overlay(np.flatnonzero(copies > 1), overlapping)
        return MergedDays(self._block(slice(None), self.hourly), self.finer, self.issues, self.ledger)

    def _block(self, rows: Integers | slice, kwh: Array) -> DayBlock:
        series, day = np.divmod(self.keys[rows], len(self.dates))
        return DayBlock(series, self.dates[day], kwh)

    def _keep(self, rows: Integers, kwh: Array) -> Array:
        hourly = _coarsen(kwh, LONGEST_DAY_HOURS)
        self.hourly[rows] = hourly.round(_KWH_DECIMALS, out=hourly)
        if kwh.shape[1] > LONGEST_DAY_HOURS:
            self.finer.append(self._block(rows, kwh))
        return hourly

    def _overlay(self, shared: Integers, pieces: list[tuple[str, Integers, Array]]) -> None:
        """Lays the pieces on a grid fine enough for them all, latest first."""
        width = math.lcm(*(kwh.shape[1] for _, _, kwh in pieces))
        grid = np.full((len(shared), width), np.nan)
        finest = np.full(len(shared), width)
        kept = []
        for file, rows, kwh in reversed(pieces):
            at, spread = np.searchsorted(shared, rows), width // kwh.shape[1]
            later = grid[at].reshape(*kwh.shape, spread)
            read, covered = ~np.isnan(kwh), ~np.isnan(later).all(axis=2)
            same = read & np.isclose(later.sum(axis=2), kwh, rtol=0, atol=10.0**-_KWH_DECIMALS)
            self._drop(file, "duplicate_reading", "dropped: a later file repeats it", rows, kwh, same)
            self._drop(file, "restated_reading", "replaced by a later file", rows, kwh, read & covered & ~same)
            keep = read & ~covered
            grid[at] = np.where(keep[..., None], kwh[..., None] / spread, later).reshape(len(at), width)
            finest[at] = np.where(keep.any(axis=1), np.gcd(finest[at], kwh.shape[1]), finest[at])
            kept.append((file, rows, np.where(keep, kwh, np.nan)))
        for columns in np.unique(finest):
            self._keep(shared[finest == columns], _coarsen(grid[finest == columns], int(columns)))
        for file, rows, kwh in kept:
            self._account(file, rows, kwh, self.hourly[rows])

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
        if count := int(np.count_nonzero(readings)):
            series, day = divmod(int(self.keys[rows[readings.any(axis=1)].min()]), len(self.dates))
            example = f"{self.meter_ids[series // len(CHANNELS)]} {self.dates[day]}"
            self.issues.append(Issue(file, kind, count, action, example))
            self.ledger.append(Entry(file, kind, count, micro_kwh(kwh[readings])))


def _coarsen(kwh: Array, columns: int) -> Array:
    """Sums neighbouring intervals; any gap among them makes the sum a gap."""
    spread = kwh.shape[1] // columns
    return kwh if spread == 1 else sum((kwh[:, part::spread] for part in range(1, spread)), kwh[:, ::spread])
