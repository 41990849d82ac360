"""Turns clock readings into moments, across the two clock changes of a year."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from negawatt.arrays import Integers, Mask
from negawatt.clock import SECONDS_IN_DAY
from negawatt.intake.readings import Readings

_QUARTER_HOUR_S = 900


def to_utc(readings: Readings, timezone: str, stamps_mark_end: bool) -> tuple[Integers, Mask]:
    """Each stamp in UTC, and whether it names a time that the clock skipped.

    The repeated autumn hour is told apart by order. An interval that ends at the change itself may be stamped
    with the clock just before it or just after it, and both are understood.
    """
    clock_s = readings.stamp_s
    first_offset_s, changes = _offsets(int(clock_s.min()), int(clock_s.max()), timezone)
    utc_s = clock_s - first_offset_s
    skipped = np.zeros(len(clock_s), bool)
    for change_s, before_s, after_s in changes:
        low, high = sorted((change_s + before_s, change_s + after_s))
        later = clock_s >= high
        if after_s > before_s:
            skipped |= (clock_s >= low + stamps_mark_end) & ~later
        else:
            rows = np.flatnonzero((clock_s >= low) & (clock_s < high + stamps_mark_end))
            second, repeated = _second_of_two(readings, rows)
            later[rows] = np.where(repeated, second, later[rows])
        utc_s[later] -= after_s - before_s
    return utc_s, skipped


def _offsets(first_s: int, last_s: int, timezone: str) -> tuple[int, Iterator[tuple[int, int, int]]]:
    """The offset from UTC at the start of a span; then the moment, old offset and new offset of each change."""
    start_s = (first_s // SECONDS_IN_DAY - 1) * SECONDS_IN_DAY
    utc_s = np.arange(start_s, last_s + 2 * SECONDS_IN_DAY, _QUARTER_HOUR_S)
    local = pl.from_epoch(pl.Series(utc_s), "s").dt.replace_time_zone("UTC").dt.convert_time_zone(timezone)
    offset_s = local.dt.replace_time_zone(None).dt.epoch("s").to_numpy() - utc_s
    changes = np.flatnonzero(np.diff(offset_s)) + 1
    return int(offset_s[0]), ((int(utc_s[at]), int(offset_s[at - 1]), int(offset_s[at])) for at in changes)


def _second_of_two(readings: Readings, rows: Integers) -> tuple[Mask, Mask]:
    """For rows in the repeated hour: whether each is the later of its stamp, and whether its stamp is repeated."""
    steps = np.diff(readings.stamp_s)[readings.series[1:] == readings.series[:-1]]
    steps = steps if len(steps) else np.diff(readings.stamp_s)
    newest_first = np.sign(steps).sum() < -len(steps[steps != 0]) / 2
    order = rows[::-1] if newest_first else rows
    same = ("series", "stamp_s")
    # Exact copies follow their original, so that a file pasted in twice still has two hours, not one.
    differs = pl.col("value") != pl.col("value").first()
    second = pl.when(differs.any()).then(differs).otherwise(~pl.col("value").is_first_distinct())
    found = pl.DataFrame(vars(readings[order])).select(second=second.over(same), repeated=pl.len().over(same) > 1)
    found = found.reverse() if newest_first else found
    return found["second"].to_numpy(), found["repeated"].to_numpy()
