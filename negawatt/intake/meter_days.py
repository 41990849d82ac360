"""Pivots one file's readings into meter-days."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from negawatt.arrays import Array, Dates, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS, SECONDS_IN_DAY, SECONDS_IN_HOUR, day_starts
from negawatt.errors import InputError
from negawatt.intake.clock_changes import to_utc
from negawatt.intake.intervals import INTERVALS_S, interval_lengths
from negawatt.intake.issues import Issue
from negawatt.intake.readings import CHANNELS, MeterFile, Readings

_PLAUSIBLE_S = tuple(datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1980, 2100))


@dataclass
class DayBlock:
    """Meter-days of one interval length. Columns count intervals from midnight, over 25 hours; gaps are NaN."""

    minutes: int
    series: Integers
    date: Dates
    kwh: Array


@dataclass
class Pivot:
    """Turns the shards of one file into blocks, and keeps what it had to set aside."""

    source: MeterFile
    timezone: str
    issues: list[Issue] = field(default_factory=list)

    def blocks(self, readings: Readings) -> list[DayBlock]:
        if not len(readings.value):
            return []
        if readings.stamp_s.min() < _PLAUSIBLE_S[0] or readings.stamp_s.max() > _PLAUSIBLE_S[1]:
            raise InputError(self.source.file, "a timestamp is before 1980 or after 2099", "Correct it.")
        settings = self.source.settings
        mark_end = settings.timestamps == "end"
        if not self.source.has_offsets:
            utc_s, skipped = to_utc(readings, settings.timezone or self.timezone, mark_end)
            readings = self._without(Readings(readings.series, utc_s, readings.value), skipped, "nonexistent_time")
        readings = self._without_repeats(_sorted(readings))
        if np.isnan(readings.value).all():
            self._without(readings, np.isnan(readings.value), "missing_value")
            return []
        length_s = interval_lengths(readings.series, readings.stamp_s, mark_end)
        if not length_s[0]:
            raise InputError(
                self.source.file,
                "its readings are not 5 to 60 minutes apart",
                "Hourly impacts need hourly or finer data, with at least two readings in a row.",
            )
        lengths_s = INTERVALS_S[(length_s.min() <= INTERVALS_S) & (length_s.max() >= INTERVALS_S)]
        parts = [(each, readings if len(lengths_s) == 1 else readings[length_s == each]) for each in lengths_s]
        return [self._block(part, int(each), mark_end) for each, part in parts if len(part.value)]

    def _without_repeats(self, readings: Readings) -> Readings:
        def repeats_previous(rows: Readings) -> Mask:
            return np.concatenate([[False], (np.diff(rows.stamp_s) == 0) & (np.diff(rows.series) == 0)])

        if len(readings.value) < 2 or not repeats_previous(readings).any():
            return readings
        readings = readings[np.lexsort((readings.value, readings.stamp_s, readings.series))]
        repeat = repeats_previous(readings)
        readings = self._without(readings, repeat & np.isnan(readings.value), "missing_value")
        copy = repeats_previous(readings) & (np.diff(readings.value, prepend=np.nan) == 0)
        readings = self._without(readings, copy, "duplicate_reading")
        repeat = repeats_previous(readings)
        return self._without(readings, repeat | np.roll(repeat, -1), "conflicting_readings")

    def _block(self, readings: Readings, length_s: int, mark_end: bool) -> DayBlock:
        readings = self._without(readings, ~np.isfinite(readings.value), "missing_value")
        start_s = readings.stamp_s - length_s * mark_end
        first, last = (start_s.min(), start_s.max()) if len(start_s) else (0, 0)
        dates = np.arange(first // SECONDS_IN_DAY - 1, last // SECONDS_IN_DAY + 3).astype("datetime64[D]")
        midnight_s = day_starts(dates, self.timezone)
        interval, off_grid_s = np.divmod(start_s - midnight_s[0], length_s)
        if off_grid_s.any():
            interval = interval[off_grid_s == 0]
            readings = self._without(readings, off_grid_s != 0, "off_grid_time")

        # One look-up a reading gives its day, and its place in that day.
        first_interval = (midnight_s - midnight_s[0]) // length_s
        day = np.repeat(np.arange(len(dates) - 1, dtype=np.int32), np.diff(first_interval))[interval]
        new_row = np.ones(len(day), bool)
        new_row[1:] = (day[1:] != day[:-1]) | (readings.series[1:] != readings.series[:-1])
        row_starts = np.flatnonzero(new_row)
        width = LONGEST_DAY_HOURS * SECONDS_IN_HOUR // length_s
        row_offset = np.arange(len(row_starts)) * width - first_interval[day[row_starts]]
        kwh = np.full((len(row_starts), width), np.nan)
        cell = interval + np.repeat(row_offset, np.diff(row_starts, append=len(day)))
        kwh.ravel()[cell] = readings.value
        hours = length_s / SECONDS_IN_HOUR
        kwh *= {"kWh": 1, "Wh": 1e-3, "kW": hours, "MW": 1e3 * hours}[self.source.settings.unit]
        return DayBlock(length_s // 60, readings.series[row_starts], dates[day[row_starts]], kwh)

    def _without(self, readings: Readings, unusable: Mask, kind: str) -> Readings:
        if not unusable.any():
            return readings
        row = int(unusable.argmax())
        meter_id = self.source.meter_ids[int(readings.series[row]) // len(CHANNELS)]
        moment = datetime.fromtimestamp(int(readings.stamp_s[row]), ZoneInfo(self.timezone))
        example = f"{meter_id} {moment:%Y-%m-%d %H:%M}"
        self.issues.append(Issue(self.source.file, kind, int(unusable.sum()), "set aside", example))
        return readings[~unusable]


def _sorted(readings: Readings) -> Readings:
    if len(readings.value) < 2:
        return readings
    key = readings.series.astype(np.int64) << 32 | (readings.stamp_s - readings.stamp_s.min())
    return readings if (key[1:] >= key[:-1]).all() else readings[np.argsort(key, kind="stable")]
