"""Merges the meter-days of several files, and sums them to hours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS
from negawatt.intake.issues import Issue
from negawatt.intake.meter_cache import ParsedFile
from negawatt.intake.meter_days import DayBlock
from negawatt.intake.readings import CHANNELS

# Far below any meter's resolution, and enough that the same energy gives the same number in any unit or interval.
_KWH_DECIMALS = 9


@dataclass
class MergedDays:
    """One row a series and date, in that order, and the same rows at finer intervals where they have them."""

    hourly: DayBlock
    finer: list[DayBlock]
    issues: list[Issue]


def merge_files(files: Sequence[ParsedFile], meter_ids: pl.Series, dates: Dates) -> MergedDays:
    """A later file's reading replaces every earlier one that it overlaps. An incomplete hour becomes a gap."""
    blocks = [(source.file, block) for source in files for block in source.blocks(meter_ids, dates)]
    return _Merge(meter_ids, dates).run([(file, block) for file, block in blocks if len(block.series)])


@dataclass
class _Merge:
    meter_ids: pl.Series
    dates: Dates
    issues: list[Issue] = field(default_factory=list)

    def run(self, blocks: list[tuple[str, DayBlock]]) -> MergedDays:
        keys = [block.series * len(self.dates) + (block.date - self.dates[0]).astype(int) for _, block in blocks]
        self.keys, copies = np.unique(np.concatenate([np.zeros(0, int), *keys]), return_counts=True)
        self.hourly = np.full((len(self.keys), LONGEST_DAY_HOURS), np.nan)
        self.finer: list[DayBlock] = []
        overlapping = []
        for (file, block), key in zip(blocks, keys, strict=True):
            rows = np.searchsorted(self.keys, key)
            shared = copies[rows] > 1
            if shared.any():
                overlapping.append((file, rows[shared], block.kwh[shared]))
                rows, block.kwh = rows[~shared], block.kwh[~shared]
            self._keep(rows, block.kwh)
            self._report_incomplete(file, rows, ~np.isnan(block.kwh))
        if overlapping:
            self._overlay(np.flatnonzero(copies > 1), overlapping)
        return MergedDays(self._block(np.arange(len(self.keys)), self.hourly), self.finer, self.issues)

    def _block(self, rows: Integers, kwh: Array) -> DayBlock:
        series, day = np.divmod(self.keys[rows], len(self.dates))
        return DayBlock(LONGEST_DAY_HOURS * 60 // kwh.shape[1], series, self.dates[day], kwh)

    def _keep(self, rows: Integers, kwh: Array) -> None:
        self.hourly[rows] = _coarsen(kwh, LONGEST_DAY_HOURS).round(_KWH_DECIMALS)
        if kwh.shape[1] > LONGEST_DAY_HOURS:
            self.finer.append(self._block(rows, kwh))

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
            self._report(file, "duplicate_reading", "dropped: a later file repeats it", rows, same)
            self._report(file, "restated_reading", "replaced by a later file", rows, read & covered & ~same)
            keep = read & ~covered
            grid[at] = np.where(keep[..., None], kwh[..., None] / spread, later).reshape(len(at), width)
            finest[at] = np.where(keep.any(axis=1), np.gcd(finest[at], kwh.shape[1]), finest[at])
            kept.append((file, rows, keep))
        for columns in np.unique(finest):
            self._keep(shared[finest == columns], _coarsen(grid[finest == columns], int(columns)))
        for file, rows, keep in kept:
            self._report_incomplete(file, rows, keep)

    def _report_incomplete(self, file: str, rows: Integers, read: Mask) -> None:
        if (per_hour := read.shape[1] // LONGEST_DAY_HOURS) > 1:
            lost = read & np.repeat(np.isnan(self.hourly[rows]), per_hour, axis=1)
            self._report(file, "incomplete_hour", "set aside: the hour is a gap", rows, lost)

    def _report(self, file: str, kind: str, action: str, rows: Integers, readings: Mask) -> None:
        if readings.any():
            series, day = divmod(int(self.keys[rows[readings.any(axis=1)].min()]), len(self.dates))
            example = f"{self.meter_ids[series // len(CHANNELS)]} {self.dates[day]}"
            self.issues.append(Issue(file, kind, int(readings.sum()), action, example))


def _coarsen(kwh: Array, columns: int) -> Array:
    """Sums neighbouring intervals; any gap among them makes the sum a gap."""
    spread = kwh.shape[1] // columns
    return kwh if spread == 1 else sum((kwh[:, part::spread] for part in range(1, spread)), kwh[:, ::spread])
