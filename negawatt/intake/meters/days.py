"""Pivots readings into meter-days. Each series is treated alone, so how a file is cut changes nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS, SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.intake.meters.clock_changes import midnights_s, to_utc
from negawatt.intake.meters.intervals import INTERVALS_S, interval_lengths, sparse_lengths
from negawatt.intake.meters.micro_kwh import GAP_WH, micro_kwh, pack_wh, unpack
from negawatt.intake.meters.readings import (
    CHANNEL_BITS,
    CHANNELS,
    NUMBERED_DAY_S,
    Keys,
    Readings,
    Timing,
    ranges,
    run_starts,
)
from negawatt.intake.quality.descriptions import Description
from negawatt.intake.quality.ledger import READ, Case, Tally

# Short enough to stay near the processor across the passes, and long enough that threads seldom wait for each other.
_READINGS_A_SLICE = 1 << 20


@dataclass
class Days:
    """Meter-days of one interval length, by series and date. Columns count intervals from midnight, over 25 hours."""

    minutes: int
    key: Keys
    day: Integers
    kwh: Array
    readings: Integers
    total_kwh: Array

    @property
    def values(self) -> NDArray[Any]:
        """The days in the form that they are held in, which `unpack` turns into kWh."""
        return self.kwh


class WhDays(Days):
    """Days that 16-bit Wh hold exactly. `kwh` is four times the size, and is worked out only when asked for."""

    def __init__(
        self, minutes: int, key: Keys, day: Integers, wh: Integers, readings: Integers, total_kwh: Array
    ) -> None:
        self.minutes, self.key, self.day, self.readings, self.total_kwh = minutes, key, day, readings, total_kwh
        self._wh = wh

    @cached_property
    def kwh(self) -> Array:  # type: ignore[override]
        return unpack(self._wh)

    @property
    def values(self) -> NDArray[Any]:
        return self._wh


@dataclass
class Totals:
    """What a table's days add up to."""

    readings: int = 0
    micro_kwh: dict[int, int] = field(default_factory=dict)
    """By channel."""
    by_hour: dict[int, Array] = field(default_factory=dict)
    """The kWh of each hour of the day, for the channels that the sun may drive."""
    minutes: set[int] = field(default_factory=set)
    ends_s: list[int] = field(default_factory=list)
    """The starts of some intervals, with the first and the last among them."""

    def counting(self, pieces: Iterable[Days], timezone: str) -> Iterator[Days]:
        """Passes days on, and adds them up on the way."""
        for days in pieces:
            part, channels = Totals(int(days.readings.sum()), minutes={days.minutes}), days.key & CHANNEL_BITS
            for channel in np.flatnonzero(np.bincount(channels.astype(np.intp))).tolist():
                part.micro_kwh[channel] = micro_kwh(days.total_kwh[channels == channel])
                if CHANNELS[channel] in ("received", "inverter"):
                    by_interval = np.nansum(unpack(days.values[channels == channel]), axis=0)
                    part.by_hour[channel] = by_interval.reshape(LONGEST_DAY_HOURS, -1).sum(axis=1)[:HOURS]
            for day, end in ((int(days.day.min()), 0), (int(days.day.max()), -1)):
                values = days.values.take(np.flatnonzero(days.day == day), axis=0)
                columns = np.flatnonzero(~np.isnan(unpack(values)).all(axis=0))
                part.ends_s.append(int(midnights_s(day, day, timezone)[0] + columns[end] * days.minutes * 60))
            self.include(part)
            yield days

    def include(self, other: "Totals") -> None:
        self.readings += other.readings
        self.micro_kwh |= {channel: self.micro_kwh.get(channel, 0) + n for channel, n in other.micro_kwh.items()}
        self.by_hour |= {channel: self.by_hour.get(channel, 0) + kwh for channel, kwh in other.by_hour.items()}
        self.minutes |= other.minutes
        self.ends_s += other.ends_s

    def describe(self, file: str, timezone: str) -> Description:
        """The part of a table's description that its readings give."""
        span = [
            f"{datetime.fromtimestamp(at_s, ZoneInfo(timezone)):%Y-%m-%d %H:%M}" for at_s in sorted(self.ends_s)
        ] or [""]
        total_kwh = {CHANNELS[channel]: micro / 1e6 for channel, micro in sorted(self.micro_kwh.items())}
        return Description([file], [], [], "", "", sorted(self.minutes), span[0], span[-1], self.readings, total_kwh)


@dataclass
class Pivot:
    """Turns readings into days, and keeps count of what it sets aside."""

    timing: Timing
    tally: Tally
    file_length_s: int | None = None
    """The shortest interval in the file. Without it, series that are not sure of theirs are kept in `sparse`."""
    sparse: list[Readings] = field(default_factory=list)

    def days(self, readings: Readings) -> Iterator[Days]:
        """`readings` are all those of their series, and each series' are together."""
        starts = np.append(readings.starts, len(readings))
        edges = np.unique(
            starts[np.searchsorted(starts, np.append(np.arange(0, len(readings), _READINGS_A_SLICE), len(readings)))]
        )
        for first, last in pairwise(edges):
            yield from self._slice(readings[first:last])

    def _slice(self, readings: Readings) -> Iterator[Days]:
        if self.timing.zone:
            readings = self._in_utc(readings)
        if not len(readings):
            return
        step_s, ordered = steps_between(readings)
        if not ordered:
            readings = self._without_repeats(readings)
            if not len(readings):
                return
            step_s, _ = steps_between(readings)
        length_s: Integers | int
        if readings.length_s is not None:
            length_s = readings.length_s
        elif self.file_length_s is None:
            marks_end = self.timing.marks_end
            length_s = interval_lengths(readings.series, step_s, marks_end, only_sure=True, firsts=readings.starts)
        else:
            length_s = sparse_lengths(readings.series, step_s, self.file_length_s)
        for each in np.unique(length_s).tolist():
            part = readings if isinstance(length_s, int) else readings[length_s == each]
            if each in INTERVALS_S:
                yield from self._days(part, each, step_s if part is readings else None)
            elif not each and self.file_length_s is None and readings.length_s is None:
                self.sparse.append(part)
            else:
                part = self._without(part, np.isnan(part.value), "missing_value")
                reason = "interval_too_long" if each > SECONDS_IN_HOUR else "unknown_interval"
                self._without(part, np.ones(len(part), bool), reason)

    def _in_utc(self, readings: Readings) -> Readings:
        placed = to_utc(readings, self.timing)
        for sign, rows in placed.signs.items():
            if len(rows):
                self.tally.add(sign, len(rows), case=self._case(readings[rows], as_written=True))
        if placed.skipped.any():
            self._set_aside(readings[placed.skipped], "nonexistent_time", as_written=True)
            return replace(readings, stamp_s=placed.utc_s)[~placed.skipped]
        return replace(readings, stamp_s=placed.utc_s)

    def _without_repeats(self, readings: Readings) -> Readings:
        def repeats_previous(rows: Readings) -> Mask:
            same = np.ones(len(rows), bool)
            same[run_starts(rows.series, rows.stamp_s, *([] if rows.length_s is None else [rows.length_s]))] = False
            return same

        lengths_s = [] if readings.length_s is None else [readings.length_s]
        moment = readings.series.astype(np.int64) << 33 | (readings.stamp_s - readings.stamp_s.min())
        order = np.argsort(moment, kind="stable")
        if (np.diff(moment[order]) > 0).all():
            return readings[order]
        readings = readings[np.lexsort((readings.value, *lengths_s, moment))]
        readings = self._without(readings, repeats_previous(readings) & np.isnan(readings.value), "missing_value")
        copy = repeats_previous(readings) & (np.diff(readings.value, prepend=np.nan) == 0)
        readings = self._without(readings, copy, "duplicate_reading")
        repeat = repeats_previous(readings)
        return self._without(readings, repeat | np.roll(repeat, -1), "conflicting_readings")

    def _days(self, readings: Readings, length_s: int, step_s: Integers | None = None) -> Iterator[Days]:
        if (wh := pack_wh(readings.value)) is None and (gaps := np.isnan(readings.value)).any():
            readings = self._without(readings, gaps, "missing_value")
            wh = pack_wh(readings.value)
        if not len(readings):
            return
        if step_s is None or len(step_s) != len(readings):
            step_s, _ = steps_between(readings)
        # The work is done on stretches of unbroken readings, of which there are few.
        starts = np.append(0, np.flatnonzero(step_s[:-1] != length_s) + 1)
        counts = np.diff(starts, append=len(readings))
        start_s = readings.stamp_s[starts] - length_s * self.timing.marks_end
        last_s = start_s + (counts - 1) * length_s
        first_day = int(start_s.min()) // SECONDS_IN_DAY - 1
        midnight_s = midnights_s(first_day, int(last_s.max()) // SECONDS_IN_DAY + 2, self.timing.program_zone)
        begins, ends = (np.searchsorted(midnight_s, moment_s, "right") - 1 for moment_s in (start_s, last_s))
        if (off_grid := (start_s - midnight_s[begins]) % length_s != 0).any():
            yield from self._days(self._without(readings, np.repeat(off_grid, counts), "off_grid_time"), length_s)
            return

        # Each stretch is cut at midnights, and the pieces of one series and day share a row.
        stretch, day = np.repeat(np.arange(len(starts)), ends - begins + 1), ranges(begins, ends - begins + 1)
        skipped = np.maximum(-((start_s[stretch] - midnight_s[day]) // length_s), 0)
        first = starts[stretch] + skipped
        column = (start_s[stretch] + skipped * length_s - midnight_s[day]) // length_s
        opens = run_starts(readings.series[first], day)
        row = np.repeat(np.arange(len(opens)), np.diff(opens, append=len(first)))
        value = readings.value
        if self.timing.is_power:
            value = value * (length_s / SECONDS_IN_HOUR)
            self.tally.add(READ, 0, micro_kwh(value))
            wh = pack_wh(value)
        values = _laid_out(value if wh is None else wh, first, row, column, SECONDS_IN_HOUR // length_s)
        first = first[opens]
        keys, counts = readings.keys[readings.series[first]], np.diff(first, append=len(value))
        kind = Days if wh is None else WhDays
        yield kind(length_s // 60, keys, day[opens] + first_day, values, counts, np.add.reduceat(value, first))

    def _without(self, readings: Readings, unusable: Mask, outcome: str) -> Readings:
        if not unusable.any():
            return readings
        self._set_aside(readings[unusable], outcome)
        return readings[~unusable]

    def _set_aside(self, readings: Readings, outcome: str, as_written: bool = False) -> None:
        energy = 0 if self.timing.is_power else micro_kwh(readings.value)
        keys = np.unique(readings.keys[readings.series] & ~CHANNEL_BITS).tolist()
        self.tally.add(outcome, len(readings), energy, self._case(readings, as_written), keys)

    def _case(self, readings: Readings, as_written: bool) -> Case:
        first = np.flatnonzero(readings.place == readings.place.min())
        at = first[np.lexsort((readings.stamp_s[first], readings.keys[readings.series[first]]))[0]]
        stamp_s = int(readings.stamp_s[at])
        if as_written and self.timing.numbered:
            day, last_s = divmod(stamp_s, NUMBERED_DAY_S)
            text = f"{np.datetime64(day, 'D')} hour ending {last_s // SECONDS_IN_HOUR + 1}"
        else:
            zone = UTC if as_written else ZoneInfo(self.timing.program_zone)
            text = f"{datetime.fromtimestamp(stamp_s, zone):%Y-%m-%d %H:%M}"
        return Case(int(readings.place[at]), int(readings.keys[readings.series[at]]), text)


def _laid_out(value: NDArray[Any], first: Integers, row: Integers, column: Integers, per_hour: int) -> NDArray[Any]:
    """`row x interval` values, from where each unbroken piece starts: among the values, and in its row."""
    day_width, width = HOURS * per_hour, LONGEST_DAY_HOURS * per_hour
    value, counts = np.ascontiguousarray(value), np.diff(first, append=len(value))
    opens, gap = first[run_starts(row)], GAP_WH if value.dtype == np.int16 else np.nan
    # Most rows are a whole day. Each is copied as if it were, and then the others are done again.
    if len(value) >= width:
        spans = np.ndarray(len(value) - width + 1, f"V{width * value.itemsize}", value, strides=value.strides)
        days: NDArray[Any] = spans[opens.clip(max=len(spans) - 1)].view(value.dtype).reshape(-1, width)
        days[:, day_width:] = gap
    else:
        days = np.empty((len(opens), width), value.dtype)
    is_odd = np.zeros(len(opens), bool)
    is_odd[row[(counts != day_width) | (column > 0) | (first > len(value) - width)]] = True
    days[is_odd], odd = gap, is_odd[row]
    days.ravel()[ranges(row[odd] * width + column[odd], counts[odd])] = value[ranges(first[odd], counts[odd])]
    return days


def steps_between(readings: Readings) -> tuple[Integers, bool]:
    """Seconds to the next reading of the same series, or 0; and whether every series only moves forward."""
    step_s = np.empty(len(readings), np.int64)
    np.subtract(readings.stamp_s[1:], readings.stamp_s[:-1], out=step_s[:-1])
    lasts = readings.starts - 1
    step_s[lasts] = 1
    ordered = bool(step_s.min() > 0)
    step_s[lasts] = 0
    return step_s, ordered
