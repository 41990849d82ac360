"""Reads a meter file as arrays of readings, in shards that each hold all the readings of some meters."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers
from negawatt.errors import InputError
from negawatt.intake.tables import Rows, has_zone, read_batches
from negawatt.settings.meters import MeterSettings

CHANNELS = ("delivered", "received", "battery", "inverter")
_SPILL_BUCKETS = 64
_SPILL_COLUMNS = {"series": np.int32, "stamp_s": np.int64, "value": np.float64}


@dataclass
class Readings:
    """Readings in file order. A series is one channel of one meter: `meter x 4 + channel`."""

    series: Integers
    stamp_s: Integers
    """Seconds since 1970: in UTC if the file's stamps have an offset, and as the clock read otherwise."""
    value: Array

    def __getitem__(self, rows: Integers | slice | np.ndarray) -> "Readings":
        return Readings(self.series[rows], self.stamp_s[rows], self.value[rows])


@dataclass
class MeterFile:
    """A meter file being read. `meter_ids` and `has_offsets` are complete once the first shard is given."""

    root: Path
    file: str
    settings: MeterSettings
    meter_ids: pl.Series = field(default_factory=lambda: pl.Series("meter_id", [], pl.String))
    has_offsets: bool = False

    def shards(self, most_rows: int, scratch: Path) -> Iterator[Readings]:
        """The whole file as one shard, or, if it is longer than `most_rows`, as several by way of the disk."""
        held: list[Readings] = []
        spilled = False
        for rows in read_batches(self.root, self.file, self.settings.columns):
            held.append(self._encode(rows))
            if spilled or sum(len(batch.value) for batch in held) > most_rows:
                while held:
                    _spill(held.pop(0), scratch)
                spilled = True
        if spilled:
            yield from (_unspill(scratch, bucket) for bucket in range(_SPILL_BUCKETS))
        else:
            yield Readings(*(np.concatenate([getattr(batch, name) for batch in held]) for name in _SPILL_COLUMNS))

    def _encode(self, rows: Rows) -> Readings:
        rows.require("meter_id", "timestamp", "kwh")
        moments = rows.moments("timestamp", required=True)
        self.has_offsets |= has_zone(moments)
        ids = rows.text("meter_id", required=True)
        seen = ids.unique(maintain_order=True)
        self.meter_ids = pl.concat([self.meter_ids, seen.filter(~seen.is_in(self.meter_ids.implode()))])
        series = ids.cast(pl.Enum(self.meter_ids)).to_physical().cast(pl.Int32) * len(CHANNELS)
        if rows.has("channel"):
            names = rows.text("channel").str.to_lowercase().fill_null(CHANNELS[0])
            channel = names.cast(pl.Enum(CHANNELS), strict=False).to_physical()
            if channel.has_nulls():
                name = names.filter(channel.is_null())[0]
                raise InputError(self.file, f"{name!r} is not a channel", f"Use one of {', '.join(CHANNELS)}.")
            series += channel
        return Readings(series.to_numpy(), moments.dt.epoch("s").to_numpy(), rows.number("kwh").to_numpy())


def _spill(readings: Readings, scratch: Path) -> None:
    bucket = (readings.series // len(CHANNELS) % _SPILL_BUCKETS).astype(np.uint8)
    ordered = readings[np.argsort(bucket, kind="stable")]
    edges = np.concatenate([[0], np.cumsum(np.bincount(bucket, minlength=_SPILL_BUCKETS))])
    for number in range(_SPILL_BUCKETS):
        for name, dtype in _SPILL_COLUMNS.items():
            with (scratch / f"{number}.{name}").open("ab") as handle:
                handle.write(getattr(ordered, name)[edges[number] : edges[number + 1]].astype(dtype, copy=False))


def _unspill(scratch: Path, bucket: int) -> Readings:
    columns = []
    for name, dtype in _SPILL_COLUMNS.items():
        columns.append(np.fromfile(scratch / f"{bucket}.{name}", dtype))
        (scratch / f"{bucket}.{name}").unlink()
    return Readings(*columns)
