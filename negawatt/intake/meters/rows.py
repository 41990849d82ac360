"""Turns a batch of a meter table's rows into readings. Text is converted once for each distinct value."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute
from numpy.typing import NDArray

from negawatt.arrays import Array, Integers, Mask
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.errors import InputError
from negawatt.intake.formats.sources import as_frame
from negawatt.intake.meters.clock_changes import changes_between, standard_offset_s
from negawatt.intake.meters.energy_columns import Value
from negawatt.intake.meters.headers import OTHER_COMMODITY, UNITS, channel_of, unit_in
from negawatt.intake.meters.intervals import INTERVALS_S
from negawatt.intake.meters.labels import IGNORED, durations_s
from negawatt.intake.meters.layouts import Layout
from negawatt.intake.meters.micro_kwh import micro_kwh
from negawatt.intake.meters.readings import CHANNEL_BITS, CHANNELS, NUMBERED_DAY_S, Readings, meter_keys
from negawatt.intake.quality.ledger import READ, Case, Tally
from negawatt.intake.tables import repeated_hour, zones
from negawatt.intake.tables.cells import as_ids, as_numbers, as_text, has_missing_codes
from negawatt.intake.tables.files import non_data_rows
from negawatt.intake.tables.headers import squash
from negawatt.intake.tables.notation import mixed_date_orders
from negawatt.intake.tables.rows import TOTALS, on_the_clock
from negawatt.intake.tables.times import as_times, as_times_of_day, date_orders_shown

_EARLIEST_S, _LATEST_S = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (1980, 2099))
_NEVER = -(2**40)
"""A stamp that could not be read. It stays out of range when a time of day is added."""
_LARGEST_VALUE = 1e9
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass
class Batch:
    """Rows of a table, with columns named by position."""

    file: str
    headers: list[str]
    layout: Layout
    rows: pa.Table
    piece: int
    tally: Tally

    def readings(self) -> tuple[Readings, pl.Series]:
        """The readings that have a meter and a time, and the meters' ids."""
        layout, count = self.layout, self.rows.num_rows
        ids, meter, usable = self._meters()
        stamp_s, length_s = self._stamps()
        low_s, high_s = (
            s // SECONDS_IN_DAY * NUMBERED_DAY_S if layout.timing.numbered else s for s in (_EARLIEST_S, _LATEST_S)
        )
        problems = {} if usable is None else {"missing_meter_id": ~usable}
        if stamp_s.min() < low_s or stamp_s.max() > high_s:
            problems["unreadable_time"] = (stamp_s < low_s) | (stamp_s > high_s)
        factor = self._unit_factors(problems)
        channel = self._channels()
        if channel is not None and channel.min() == IGNORED:
            problems["ignored_channel"] = channel == IGNORED
        outcome = self._outcomes(problems)
        if channel is not None:
            self._refuse_unknown_labels(channel, outcome)

        width = len(layout.values)
        value, unreadable = self._values(factor)
        place = np.arange(self.piece << 32, (self.piece << 32) + count)
        if width > 1:
            place, stamp_s = place.repeat(width), stamp_s.repeat(width)
            length_s = None if length_s is None else length_s.repeat(width)
            meter = np.tile(meter, count) if layout.values[0].meter_id else meter.repeat(width)
            channel = None if channel is None else channel.repeat(width)
        elif layout.values[0].meter_id:
            meter = meter.repeat(count)
        if layout.values[0].end_s:
            stamp_s += np.tile([each.end_s for each in layout.values], count) - SECONDS_IN_DAY
        if channel is None and any(each.channel for each in layout.values):
            channel = np.tile(np.array([each.channel for each in layout.values], np.int32), count)
        keys = meter_keys(ids)
        if channel is not None:
            keys, meter = (
                (keys[:, None] | np.arange(len(CHANNELS), dtype=np.uint64)).ravel(),
                meter * len(CHANNELS) + channel,
            )
        return self._account(Readings(keys, meter, stamp_s, value, place, length_s), outcome, unreadable), ids

    def _coded(self, name: str) -> tuple[pl.Series, Integers]:
        """A column's distinct cells, and which of them each row has."""
        column = self.rows[str(self.layout.columns[name])]
        if pa.types.is_null(column.type) or pa.types.is_string_view(column.type):
            column = column.cast(pa.string())
        coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        coded = coded.chunk(0) if coded.num_chunks == 1 else coded.combine_chunks()
        cells = as_frame(pa.table({"cells": coded.dictionary})).to_series()
        if coded.null_count:
            return cells.extend_constant(None, 1), coded.indices.cast(pa.int32()).fill_null(len(cells)).to_numpy()
        return cells, coded.indices.to_numpy().astype(np.int32, copy=False)

    def _meters(self) -> tuple[pl.Series, Integers, Mask | None]:
        """The ids, the position among them of each row's (or column's) meter, and which rows have one."""
        if self.layout.values[0].meter_id:
            cells = pl.Series([each.meter_id for each in self.layout.values])
            codes: Integers = np.arange(len(cells), dtype=np.int32)
        elif "meter_id" in self.layout.columns:
            cells, codes = self._coded("meter_id")
        else:
            return pl.Series(self.layout.meter_ids[:1]), np.zeros(self.rows.num_rows, np.int32), None
        if cells.dtype == pl.String and "meter_id" in self.layout.columns and _are_plain_ids(cells):
            return cells, codes, None
        ids = as_ids(cells).fill_null("")
        if cells.dtype != pl.String or self.layout.values[0].meter_id or (ids != cells).fill_null(True).any():
            ids, written = ids.unique(maintain_order=True), ids
            codes = written.cast(pl.Enum(ids)).to_physical().cast(pl.Int32).to_numpy()[codes]
        nameless = ((ids == "") | ids.str.contains(TOTALS)).to_numpy()
        return ids, codes, ~nameless[codes] if nameless.any() and "meter_id" in self.layout.columns else None

    def _moments(self, name: str) -> tuple[pl.DataFrame, Integers]:
        cells, codes = self._coded(name)
        times = as_times(cells, self.layout.day_first)
        if cells.dtype == pl.String and times["day"].has_nulls():
            other = "month_first" if self.layout.day_first else "day_first"
            if example := date_orders_shown(cells)[0].get(other):
                raise mixed_date_orders(self.file, example)
        return times, codes

    def _stamps(self) -> tuple[Integers, Integers | None]:
        layout, timing = self.layout, self.layout.timing
        column = self.rows[str(layout.columns["date"])]
        is_plain = not {"time", "zone", "repeat"} & layout.columns.keys() and not (
            timing.numbered or layout.ends_a_minute_early
        )
        if is_plain and pa.types.is_timestamp(column.type) and not column.null_count:
            ticks = _TICKS_A_SECOND[column.type.unit]
            stamp_s = column.to_numpy().view(np.int64) + ticks // 2
            stamp_s //= ticks
        else:
            times, codes = self._moments("date")
            if "time" in layout.columns:
                clock, at = self._times_of_day()
                pairs, codes = _distinct(codes.astype(np.int64) * clock.height + at)
                times = clock[pairs % clock.height].with_columns(day=times["day"].gather(pairs // clock.height))
                times = times.with_columns(day=pl.when(pl.col("second").is_not_null()).then("day"))
            for name in {"zone", "repeat"} & layout.columns.keys():
                cells, at = self._coded(name)
                pairs, codes = _distinct(codes.astype(np.int64) * len(cells) + at)
                times = self._told_apart(times[pairs // len(cells)], cells.gather(pairs % len(cells)))
            stamp_s = self._seconds(times).take(codes)
        if "duration" in layout.columns:
            cells, codes = self._coded("duration")
            return stamp_s, durations_s(cells).fill_null(0).clip(0, 2**31 - 1).cast(pl.Int32).to_numpy()[codes]
        if "duration_s" in layout.columns:
            cells, codes = self._coded("duration_s")
            return stamp_s, as_numbers(cells)[0].fill_null(0).cast(pl.Int32, strict=False).fill_null(0).to_numpy()[
                codes
            ]
        if "end" in layout.columns:
            return stamp_s, self._lengths_to_end(stamp_s)
        return stamp_s, None if layout.length_s is None else np.full(len(stamp_s), layout.length_s, np.int32)

    def _told_apart(self, times: pl.DataFrame, cells: pl.Series) -> pl.DataFrame:
        """Times, given each one's cell in the column of zones, or in that which flags the repeated autumn hour."""
        layout, day, second = self.layout, times["day"], times["second"].fill_null(0)
        if "zone" in layout.columns:
            within_s = day * SECONDS_IN_DAY + second - layout.timing.marks_end
            offset_s = zones.offsets_from_labels(self.file, within_s, as_text(cells), layout.timing.program_zone)
            return times.with_columns(times["offset_s"].fill_null(offset_s))
        within_s, flagged = second - layout.timing.marks_end, repeated_hour.is_set(cells)
        again = repeated_hour.second_pass(day, within_s, flagged, layout.zone, layout.flag_marks_daylight)
        if layout.timing.numbered:
            return times.with_columns(second=(within_s % SECONDS_IN_HOUR + SECONDS_IN_DAY + 1).zip_with(again, second))
        second = (zones.repeated_hours_s(day, layout.zone) + second % SECONDS_IN_HOUR).zip_with(again, second)
        clock = pl.from_epoch(clock_s := day * SECONDS_IN_DAY + second, "s")
        which = again.replace_strict({True: "latest", False: "earliest"}, return_dtype=pl.String)
        placed = clock.dt.replace_time_zone(layout.zone, ambiguous=which, non_existent="null")
        return times.with_columns(second=second, offset_s=clock_s - placed.dt.epoch("s"))

    def _times_of_day(self) -> tuple[pl.DataFrame, Integers]:
        cells, codes = self._coded("time")
        if not self.layout.time_counts_intervals:
            return as_times_of_day(cells), codes
        second = (as_numbers(cells)[0] * self.layout.length_s + self.layout.time_shift_s).cast(pl.Int64, strict=False)
        return pl.DataFrame({"second": second}).with_columns(offset_s=pl.lit(None, pl.Int64)), codes

    def _seconds(self, times: pl.DataFrame) -> Integers:
        """Stamps as `Timing` describes them. A table may mix times that have an offset with times that have none."""
        layout, timing = self.layout, self.layout.timing
        day, second = times["day"], times["second"].fill_null(0)
        if layout.ends_a_minute_early:
            second = second.zip_with(second % 300 < 240, -(-second // 300) * 300)
        if timing.numbered:
            # An end at 00:00 closes the date that it is listed under; with a column an interval, they add their own.
            second = second.set(second == 0, SECONDS_IN_DAY).set(second > NUMBERED_DAY_S, None)
            return (day * NUMBERED_DAY_S + second - 1).fill_null(_NEVER).to_numpy()
        clock_s, offset_s = day * SECONDS_IN_DAY + second, times["offset_s"]
        known = clock_s.filter(clock_s.is_between(_EARLIEST_S, _LATEST_S))
        standard_s = standard_offset_s(known[0], layout.zone) if timing.standard_time and len(known) else None
        if timing.zone is None and (offset_s.is_null() & day.is_not_null()).any():
            written = pl.from_epoch(clock_s, "s").dt.replace_time_zone(
                layout.zone, ambiguous="null", non_existent="null"
            )
            offset_s = offset_s.fill_null(clock_s - written.dt.epoch("s") if standard_s is None else standard_s)
        if timing.zone is None:
            clock_s -= offset_s
        elif standard_s is not None:
            clock_s += (standard_s - offset_s).fill_null(0)
        elif offset_s.is_not_null().any():
            clock_s = on_the_clock(times.with_columns(second=second), layout.zone).dt.epoch("s")
        return clock_s.fill_null(_NEVER).to_numpy()

    def _lengths_to_end(self, stamp_s: Integers) -> Integers:
        """From each row's end, which may be a time of day, and may be the last minute or second: 00:59 for 01:00."""
        cells, codes = self._coded("end")
        ends = as_times(cells, self.layout.day_first)
        if (ends["day"] > 0).any():
            length_s = self._seconds(ends)[codes] - stamp_s
        else:
            start_s = stamp_s
            if self.layout.timing.zone is None:
                clock, at = self._times_of_day() if "time" in self.layout.columns else self._moments("date")
                start_s = clock["second"].fill_null(0).to_numpy()[at]
            end_s = as_times_of_day(cells)["second"].fill_null(_NEVER).to_numpy()[codes]
            length_s = np.where(end_s < 0, _NEVER, (end_s - start_s - 1) % SECONDS_IN_DAY + 1)
        length_s = np.where(length_s % 300 >= 240, -(-length_s // 300) * 300, length_s)
        odd = np.flatnonzero(
            ~np.isin(length_s, INTERVALS_S) & (stamp_s > _EARLIEST_S) & (stamp_s < _LATEST_S) & (length_s > _NEVER // 2)
        )
        if len(odd) and self.layout.timing.zone:
            # An interval that ends as the clock changes looks an hour longer or shorter than it is.
            for change in changes_between(int(stamp_s[odd].min()), int(stamp_s[odd].max()), self.layout.zone)[1]:
                until_s = change.at_s + change.before_s - stamp_s[odd]
                at_change = (until_s > 0) & (until_s <= SECONDS_IN_HOUR)
                length_s[odd[at_change]] = until_s[at_change]
        return length_s.clip(0, 2**31 - 1).astype(np.int32)

    def _unit_factors(self, problems: dict[str, Mask]) -> Array | None:
        other = np.zeros(self.rows.num_rows, bool)
        factors = None
        if "type" in self.layout.columns:
            cells, codes = self._coded("type")
            other |= as_text(cells).str.contains(OTHER_COMMODITY).fill_null(False).to_numpy()[codes]
        if "unit" in self.layout.columns:
            cells, codes = self._coded("unit")
            units = [UNITS.get(unit_in(label or "") or "") for label in as_text(cells)]
            factors = np.array([unit[0] if unit and unit[1] == self.layout.timing.is_power else 0 for unit in units])[
                codes
            ]
            other |= factors == 0
        if other.any():
            problems["not_electricity"] = other
        return factors

    def _outcomes(self, problems: dict[str, Mask]) -> dict[str, Integers]:
        """The rows that give no readings, by reason."""
        if not problems:
            return {}
        rows = np.flatnonzero(np.logical_or.reduce(list(problems.values())))
        kinds = non_data_rows(as_frame(self.rows.take(rows)), self.headers, whole=False).fill_null("")
        for problem in ("not_electricity", "ignored_channel", "unreadable_time", "missing_meter_id"):
            if problem in problems:
                kinds = kinds.set((kinds == "") & pl.Series(problems[problem][rows]), problem)
        return {kind: rows[(kinds == kind).to_numpy()] for kind in kinds.unique().sort()}

    def _channels(self) -> Integers | None:
        """Each row's channel; -1 where its label is unknown."""
        if "channel" not in self.layout.columns:
            return None
        cells, codes = self._coded("channel")
        labels = as_text(cells).fill_null(CHANNELS[0])
        found = (self.layout.told_channels.get(squash(label), channel_of(label)) for label in labels)
        return np.array([-1 if channel is None else channel for channel in found], np.int32)[codes]

    def _refuse_unknown_labels(self, channel: Integers, outcome: dict[str, Integers]) -> None:
        for rows in outcome.values():
            channel[rows] = 0
        if channel.min() < 0:
            cells, codes = self._coded("channel")
            label = as_text(cells)[int(codes[channel.argmin()])][:60]
            header = self.headers[self.layout.columns["channel"]].strip()
            fix = (
                f"Say what it is under [meters] in study.toml: channels = {{ {json.dumps(label)} = CHANNEL }}, "
                'with "delivered" (from the grid), "received" (sent to it), "battery", "inverter" or "ignore".'
            )
            raise InputError(self.file, f"{label!r} is not a channel (in the column {header})", fix)

    def _values(self, row_factors: Array | None) -> tuple[Array, Mask | None]:
        """Row by row, in kWh or kW; and which cells are neither numbers nor blank."""
        converted = list(map(self._value, self.layout.values))
        columns = [numbers for numbers, _ in converted]
        if row_factors is not None:
            columns = [np.where(row_factors == 1e-3, column / 1e3, column * row_factors) for column in columns]
        value = columns[0] if len(columns) == 1 else np.column_stack(columns).ravel()
        if all(unreadable is None for _, unreadable in converted):
            return value, None
        none = np.zeros(self.rows.num_rows, bool)
        return value, np.column_stack([none if found is None else found for _, found in converted]).ravel()

    def _value(self, value: Value) -> tuple[Array, Mask | None]:
        numbers, unreadable = self._numbers(self.rows[str(value.column)])
        numbers = _scaled(numbers, value.factor)
        for column, factor in value.plus:
            more, wrong = self._numbers(self.rows[str(column)])
            numbers = (numbers + _scaled(more, factor)).round(9)
            unreadable = wrong if unreadable is None else unreadable if wrong is None else unreadable | wrong
        return np.maximum(numbers, 0) if value.only_positive else numbers, unreadable

    def _numbers(self, column: pa.ChunkedArray) -> tuple[Array, Mask | None]:
        if column.type != pa.float32() and (self.layout.decimal_mark == "." or pa.types.is_floating(column.type)):
            try:
                numbers = column.cast(pa.float64()).to_numpy()
                if not has_missing_codes(numbers, _LARGEST_VALUE):
                    return numbers, None
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                pass
        cells = as_frame(pa.table({"cells": column})).to_series()
        distinct, codes = cells, None
        if cells.dtype == pl.String:
            coded = cells.fill_null("").to_arrow().dictionary_encode()
            distinct, codes = pl.Series(coded.dictionary), coded.indices.to_numpy()
        values, unreadable = as_numbers(distinct, self.layout.decimal_mark)
        absurd = (values.abs() > _LARGEST_VALUE).fill_null(False)
        numbers, wrong = values.set(absurd, None).to_numpy(), (unreadable | absurd).to_numpy()
        return (numbers, wrong) if codes is None else (numbers[codes], wrong[codes])

    def _account(self, readings: Readings, outcome: dict[str, Integers], unreadable: Mask | None) -> Readings:
        """Counts what was read, and takes out what cannot be used."""
        values, is_energy = self.layout.values, not self.layout.timing.is_power
        rare = [each.rarely_filled for each in values]
        if not outcome and unreadable is None and not any(rare):
            self.tally.add(READ, len(readings), is_energy * micro_kwh(readings.value))
            return readings
        value = readings.value.reshape(-1, len(values))
        keep = ~(np.isnan(value) & rare)
        for kind, rows in outcome.items():
            if kind != "blank_row":
                is_reading = kind in ("missing_meter_id", "unreadable_time")
                count = (
                    int(keep[rows].sum()) if is_reading or kind in ("not_electricity", "ignored_channel") else len(rows)
                )
                self._drop(kind, count, is_reading * is_energy * micro_kwh(value[rows]), int(rows[0]), None)
            keep[rows] = False
        if unreadable is not None and (wrong := unreadable & keep.ravel()).any():
            row, position = divmod(int(wrong.argmax()), len(values))
            self._drop("unreadable_value", int(wrong.sum()), 0, row, values[position].column)
            self.tally.add(
                "unreadable_value", 0, keys=np.unique(readings.keys[readings.series[wrong]] & ~CHANNEL_BITS).tolist()
            )
            keep.ravel()[wrong] = False
        readings = readings[keep.ravel()]
        self.tally.add(READ, len(readings), is_energy * micro_kwh(readings.value))
        return readings

    def _drop(self, outcome: str, count: int, micro: int, row: int, column: int | None) -> None:
        columns = self.layout.columns
        names = {"not_electricity": ("unit", "type"), "ignored_channel": ("channel",)}.get(outcome, ("date", "time"))
        shown = sorted({columns[name] for name in names if name in columns}) if column is None else [column]
        # A note can hold anything, such as an address, so only its row is kept.
        is_reading = not outcome.endswith(("_row", "_header"))
        text = (
            " ".join(map(str, as_frame(self.rows.select([str(at) for at in shown]).slice(row, 1)).row(0))) * is_reading
        )
        self.tally.add(READ, count, micro)
        self.tally.add(outcome, count, micro, Case((self.piece << 32) + row, 0, text[:60]))


def _are_plain_ids(cells: pl.Series) -> bool:
    """Whether none needs tidying, and none could be a row of totals. That is usual, and quick to see."""
    return not cells.has_nulls() and cells.str.contains(r"\A[A-Za-z]{0,2}[0-9][0-9A-Za-z]*\z").all()


def _scaled(numbers: Array, factor: float) -> Array:
    """Dividing by 1,000 gives the very number that the decimal would have; multiplying by 0.001 does not."""
    return numbers if factor == 1 else numbers / (1e3 * np.sign(factor)) if abs(factor) == 1e-3 else numbers * factor


def _distinct(values: NDArray[Any]) -> tuple[Integers, Integers]:
    coded = pyarrow.compute.dictionary_encode(pa.array(values))
    return coded.dictionary.to_numpy(), coded.indices.to_numpy()
