"""Turns clock readings into moments, across the two clock changes of a year."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from negawatt.arrays import Integers, Mask
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR, day_starts
from negawatt.intake.meters.readings import NUMBERED_DAY_S, Readings, Timing, run_starts

_QUARTER_HOUR_S = 900
_SPAN_DAYS = 512


class Change(NamedTuple):
    at_s: int
    before_s: int
    after_s: int
    """The offsets from UTC."""

    @property
    def low(self) -> int:
        """The clock at the start of the hour that is skipped or repeated."""
        return self.at_s + min(self.before_s, self.after_s)

    @property
    def high(self) -> int:
        return self.at_s + max(self.before_s, self.after_s)


@dataclass
class Placed:
    """Stamps in UTC, and what the clock changes showed about them."""

    utc_s: Integers
    skipped: Mask
    """Readings at a time that the clock does not have."""
    signs: dict[str, Integers]
    """A row for each series that had: `spring_crossed`, `spring_loaded`, `repeated_hour_absent`, `hour_25_is_last`."""

    def note(self, sign: str, readings: Readings, rows: Integers) -> None:
        rows = rows[np.unique(readings.series[rows], return_index=True)[1]]
        self.signs[sign] = np.concatenate([self.signs.get(sign, rows[:0]), rows])


@lru_cache(maxsize=256)
def _span(number: int, timezone: str) -> tuple[int, list[Change], Integers]:
    days = np.arange(number * _SPAN_DAYS, (number + 1) * _SPAN_DAYS)
    utc_s = np.arange(days[0] * SECONDS_IN_DAY, (days[-1] + 1) * SECONDS_IN_DAY + 1, _QUARTER_HOUR_S)
    local = pl.from_epoch(pl.Series(utc_s), "s").dt.replace_time_zone("UTC").dt.convert_time_zone(timezone)
    offset_s = local.dt.replace_time_zone(None).dt.epoch("s").to_numpy() - utc_s
    changes = [Change(*map(int, (utc_s[at + 1], *offset_s[at : at + 2]))) for at in np.flatnonzero(np.diff(offset_s))]
    return int(offset_s[0]), changes, day_starts(days.astype("datetime64[D]"), timezone)


def changes_between(first_s: int, last_s: int, timezone: str) -> tuple[int, list[Change]]:
    """The offset from UTC two days before a span, and each change from then until two days after it."""
    first_s, last_s = first_s - 2 * SECONDS_IN_DAY, last_s + 2 * SECONDS_IN_DAY
    first, last = (moment // SECONDS_IN_DAY // _SPAN_DAYS for moment in (first_s, last_s))
    changes = [change for number in range(first, last + 1) for change in _span(number, timezone)[1]]
    earlier = [_span(first, timezone)[0], *(change.after_s for change in changes if change.at_s < first_s)]
    return earlier[-1], [change for change in changes if first_s <= change.at_s <= last_s]


def midnights_s(first_day: int, last_day: int, timezone: str) -> Integers:
    """The first moment of each of a run of days, which count from 1970."""
    first = first_day // _SPAN_DAYS
    spans = [_span(number, timezone)[2] for number in range(first, last_day // _SPAN_DAYS + 1)]
    return np.concatenate(spans)[first_day - first * _SPAN_DAYS : last_day - first * _SPAN_DAYS + 1]


def standard_offset_s(moment_s: int, timezone: str) -> int:
    """The offset from UTC outside daylight saving."""
    offset_s, changes = changes_between(moment_s, moment_s + 365 * SECONDS_IN_DAY, timezone)
    return min([offset_s, *(change.after_s for change in changes)])


def to_utc(readings: Readings, timing: Timing) -> Placed:
    """Places readings that are grouped by series, and otherwise in file order.

    The repeated autumn hour is told apart by order, or by an hour 25. An interval that ends at the change itself
    may be stamped with the clock just before it or just after it, and both are understood.
    """
    assert timing.zone is not None
    clock_s, skipped = readings.stamp_s, np.zeros(len(readings), bool)
    if timing.numbered:
        day, end_s = np.divmod(clock_s, NUMBERED_DAY_S)
        end_s += 1
        clock_s, skipped = day * SECONDS_IN_DAY + end_s, end_s > SECONDS_IN_DAY
    if timing.standard_time:
        return Placed(clock_s - standard_offset_s(int(clock_s.min()), timing.zone), skipped, {})
    offset_s, changes = changes_between(int(clock_s.min()), int(clock_s.max()), timing.zone)
    placed = Placed(clock_s - offset_s, skipped, {})
    for change in changes:
        later = clock_s >= change.high
        near = np.flatnonzero(
            (clock_s >= change.low - 2 * SECONDS_IN_HOUR) & (clock_s <= change.high + SECONDS_IN_HOUR)
        )
        near = near[~skipped[near]]
        is_spring = change.after_s > change.before_s
        if timing.numbered:
            on_day = np.flatnonzero(day == change.low // SECONDS_IN_DAY)
            counted = _count_hours(readings, on_day, end_s, change, timing, placed, later)
            near = np.setdiff1d(near, counted)
        if len(near):
            (_spring if is_spring else _autumn)(readings, clock_s, near, change, timing.marks_end, placed, later)
        placed.utc_s[later] -= change.after_s - change.before_s
    return placed


def _of_series(readings: Readings, rows: Integers, having: Mask) -> Mask:
    """Whether each row's series has any row with a property."""
    return np.isin(readings.series[rows], readings.series[rows[having]])


def _count_hours(
    readings: Readings, rows: Integers, end_s: Integers, change: Change, timing: Timing, placed: Placed, later: Mask
) -> Integers:
    """Places, and gives, the rows of days whose hours are counted as they elapse: 1 to 23, or 1 to 25."""
    end_s, known = end_s[rows], ~np.isnan(readings.value[rows])
    low_s = change.low % SECONDS_IN_DAY
    high_s = low_s + change.high - change.low
    if change.after_s > change.before_s:
        last_hour = end_s > SECONDS_IN_DAY - SECONDS_IN_HOUR
        counted = ~_of_series(readings, rows, known & last_hour)
        for end_of_hour_s in (low_s, high_s):
            counted &= _of_series(readings, rows, known & (end_s == end_of_hour_s))
        later[rows[counted]] = False
        placed.skipped[rows[counted & last_hour]] = True
        return rows[counted]
    extra = end_s > SECONDS_IN_DAY
    counted = _of_series(readings, rows, known & extra)
    follows_repeat = np.zeros(len(rows), bool)
    follows_repeat[1:] = extra[1:] & (end_s[:-1] == high_s) & (np.diff(readings.series[rows]) == 0)
    follows_repeat[:-1] &= end_s[1:] != SECONDS_IN_DAY
    is_repeat = counted & (timing.hour_25_is_repeat | _of_series(readings, rows, follows_repeat))
    later[rows[counted]] = (is_repeat & (end_s > high_s))[counted]
    placed.utc_s[rows[is_repeat & extra]] -= SECONDS_IN_DAY - low_s
    placed.skipped[rows[counted]] = False
    placed.note("hour_25_is_last", readings, rows[counted & extra & ~is_repeat])
    return rows[counted]


def _spring(
    readings: Readings, clock_s: Integers, rows: Integers, change: Change, marks_end: bool, placed: Placed, later: Mask
) -> None:
    stamp_s, loaded = clock_s[rows], np.nan_to_num(readings.value[rows]) != 0
    skipped = (stamp_s >= change.low + marks_end) & (stamp_s < change.high)
    if marks_end:
        # The two stamps are one moment. Where a series has both, one is a filler for the skipped hour.
        at_low, at_high = stamp_s == change.low, stamp_s == change.high
        both = _of_series(readings, rows, at_low) & _of_series(readings, rows, at_high)
        low_is_filler = ~_of_series(readings, rows, at_low & loaded) & _of_series(readings, rows, at_high & loaded)
        skipped |= both & np.where(low_is_filler, at_low, at_high)
    placed.skipped[rows[skipped]] = True
    placed.note("spring_crossed", readings, rows[loaded])
    placed.note("spring_loaded", readings, rows[skipped & loaded])


def _autumn(
    readings: Readings, clock_s: Integers, near: Integers, change: Change, marks_end: bool, placed: Placed, later: Mask
) -> None:
    rows = near[(clock_s[near] >= change.low) & (clock_s[near] < change.high + marks_end)]
    starts = run_starts(readings.series)
    backwards = np.diff(clock_s, prepend=0) < 0
    backwards[starts] = False
    newest_first = 2 * np.add.reduceat(backwards, starts, dtype=np.int64) > np.diff(starts, append=len(clock_s))
    order = np.where(newest_first[np.searchsorted(starts, rows, "right") - 1], -rows, rows)
    rows = rows[np.argsort(order)]
    same = ("series", "stamp_s")
    # Exact copies follow their original, so that a file pasted in twice still has two hours, not one.
    differs = pl.col("value") != pl.col("value").first()
    second = pl.when(differs.any()).then(differs).otherwise(~pl.col("value").is_first_distinct()).over(same)
    repeated = pl.len().over(same) > 1
    wound_back = ((pl.col("stamp_s") < pl.col("stamp_s").cum_max()).cum_max()).over("series")
    found = (
        pl.DataFrame({"series": readings.series[rows], "stamp_s": clock_s[rows], "value": readings.value[rows]})
        .with_columns(second=second, repeated=repeated, wound_back=wound_back, later=later[rows])
        .with_columns(twice=pl.col("repeated").any().over("series"))
        .with_columns(
            later=pl.when("repeated").then("second").otherwise(pl.col("later") | pl.col("wound_back") & pl.col("twice"))
        )
    )
    later[rows] = found["later"].to_numpy()
    placed.note("repeated_hour_absent", readings, np.sort(rows[~found["twice"].to_numpy()]))
