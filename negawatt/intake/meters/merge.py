"""Merges the meter-days of several files, and sums them to hours."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from negawatt.arrays import Array, Dates, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS
from negawatt.intake.files import precedence
from negawatt.intake.meters.cache import IN_WH, INDEX_SCHEMA, read_block_rows
from negawatt.intake.meters.micro_kwh import count_and_sum, micro_kwh, pack, unpack, wh_as_micro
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

    @property
    def packed(self) -> Integers:
        """The days in the form that they are held in: see `gap_and_scale`."""
        return self.micro

    def block(self, rows: Mask) -> DayBlock:
        positions, wanted = np.flatnonzero(rows), rows[self.unpacked_rows]
        kwh = unpack(self.packed[positions])
        kwh[positions.searchsorted(self.unpacked_rows[wanted])] = self.unpacked_kwh[wanted]
        return DayBlock(self.series[positions], self.date[positions], kwh)


class HourlyWh(HourlyDays):
    """Days that are all 16-bit Wh. `micro` is twice the size, and is worked out only when asked for."""

    def __init__(self, series: Integers, date: Dates, wh: Integers) -> None:
        self.series, self.date, self._wh = series, date, wh
        self.unpacked_rows, self.unpacked_kwh = np.zeros(0, int), np.zeros((0, LONGEST_DAY_HOURS))

    @cached_property
    def micro(self) -> Integers:  # type: ignore[override]
        return wh_as_micro(self._wh)

    @property
    def packed(self) -> Integers:
        return self._wh


@dataclass
class _Source:
    """Some of a file's days, as its cache holds them."""

    file: str
    key: Integers
    """`series x days in the year + day`."""
    values: NDArray[Any]

    @property
    def is_hourly_wh(self) -> bool:
        return bool(self.values.dtype == np.int16 and self.values.shape[1] == LONGEST_DAY_HOURS)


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
    # Blocks are few, so they are sorted by their names, and the runs only by numbers.
    names = ["file", "folder", "block", "minutes", "is_packed"]
    blocks = runs.with_row_index("rows").group_by(names).agg("rows").rows(named=True)
    rank = {file: precedence(file) for file in {block["file"] for block in blocks}}

    def source(block: dict[str, Any]) -> tuple[Any, ...]:
        kind = "int16" if block["block"].endswith(IN_WH) else "int32" if block["is_packed"] else "float64"
        return rank[block["file"]], block["file"], block["block"][:6], -block["minutes"], block["folder"], kind

    first_row, days_read = runs["first_row"].to_numpy(), runs["days_read"].to_numpy().astype("<u4")
    counts = np.bitwise_count(days_read).astype(int)
    series = runs["meter"].to_numpy().astype(np.int64) * len(CHANNELS) + runs["channel"].to_numpy()
    month_key = series * len(dates) + (runs["month"].to_numpy() - dates[0]).astype(int)
    blocks.sort(key=lambda block: (source(block), block["block"]))
    for (_, file, _, fewer_minutes, folder, kind), alike in groupby(blocks, source):
        own = {each["block"]: np.array(each["rows"]) for each in alike}
        own = {name: rows[np.argsort(first_row[rows])] for name, rows in own.items()}
        every = np.concatenate(list(own.values()))
        day = np.flatnonzero(np.unpackbits(days_read[every].view(np.uint8), bitorder="little").view(bool)) & 31
        values, done = np.empty((len(day), LONGEST_DAY_HOURS * 60 // -fewer_minutes), kind), 0
        for name, rows in own.items():
            wanted = ranges(first_row[rows], counts[rows])
            read_block_rows(Path(folder, name), wanted, values[done : done + len(wanted)])
            done += len(wanted)
        yield _Source(file, np.repeat(month_key[every], counts[every]) + day, values)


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
        if is_new.all() and all(each.is_hourly_wh for each in sources):
            return self._in_order(sources, order)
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
            if values.dtype.kind == "i" and values.shape[1] == LONGEST_DAY_HOURS:
                self.micro[rows] = wh_as_micro(values) if source.is_hourly_wh else values
                self.ledger.append(Entry(source.file, STORED, *count_and_sum(values)))
            else:
                kwh = unpack(values)
                self._account(source.file, rows, kwh, self._keep(rows, kwh))
        if overlapping:
            self._overlay(np.flatnonzero(is_shared), overlapping)
        rows, kwh = map(np.concatenate, zip(*self.unpacked, strict=True))
        hourly = HourlyDays(*self._series_and_dates(slice(None)), self.micro, np.sort(rows), kwh[np.argsort(rows)])
        return MergedDays(hourly, self.finer, self.issues, self.ledger)

    def _in_order(self, sources: list[_Source], order: Integers) -> MergedDays:
        """Hours that no two files share need only be put in order."""
        ledger = [Entry(source.file, STORED, *count_and_sum(source.values)) for source in sources]
        wh = np.concatenate([np.zeros((0, LONGEST_DAY_HOURS), np.int16), *(source.values for source in sources)])
        return MergedDays(HourlyWh(*self._series_and_dates(slice(None)), wh.take(order, axis=0)), [], [], ledger)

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
