"""A parsed meter file on disk, so that each file is parsed once."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import Dates
from negawatt.intake.issues import Issue, combine
from negawatt.intake.meter_days import DayBlock, Pivot
from negawatt.intake.readings import CHANNELS, MeterFile
from negawatt.settings.meters import MeterSettings

_BYTES_A_READING = 160
_INDEX_SCHEMA = pl.Schema(
    {
        "meter": pl.Int32(),
        "month": pl.Date(),
        "digest": pl.UInt64(),
        "readings": pl.Int64(),
        "days_read": pl.UInt32(),
        "days_covered": pl.UInt32(),
    }
)


@dataclass(frozen=True)
class ParseJob:
    """All that a worker needs to parse a file into a folder."""

    root: Path
    file: str
    settings: MeterSettings
    timezone: str
    folder: Path
    memory_bytes: int


def parse_meter_file(job: ParseJob) -> ParseJob:
    """Writes a file's meter-days, an index of them by meter and month, and its issues."""
    spill = job.folder / "spill"
    spill.mkdir(parents=True)
    source = MeterFile(job.root, job.file, job.settings)
    pivot = Pivot(source, job.timezone)
    index = [_INDEX_SCHEMA.to_frame()]
    for shard in source.shards(job.memory_bytes // _BYTES_A_READING, spill):
        for block in pivot.blocks(shard):
            stem = job.folder / f"{len(index):04}-{block.minutes}"
            for name in ("series", "date", "kwh"):
                np.save(f"{stem}.{name}.npy", getattr(block, name))
            index.append(_index(block))
    shutil.rmtree(spill)
    source.meter_ids.to_frame().write_parquet(job.folder / "meters.parquet")
    pl.concat(index).write_parquet(job.folder / "index.parquet")
    (job.folder / "issues.json").write_text(json.dumps(combine(pivot.issues)), encoding="utf-8")
    return job


def _index(block: DayBlock) -> pl.DataFrame:
    """For each meter and month: a digest of its readings, and one bit a day for any readings and for half a day."""
    readings = (~np.isnan(block.kwh)).sum(axis=1)
    bits = block.kwh.view(np.uint64)
    mixers = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    days = pl.DataFrame(
        {
            "series": block.series,
            "date": block.date,
            "readings": readings,
            "content": (bits ^ bits >> 32) @ mixers,
        }
    )
    day_bit = pl.lit(2, pl.UInt32).pow(pl.col("date").dt.day() - 1).cast(pl.UInt32)
    return (
        days.group_by(meter=pl.col("series") // len(CHANNELS), month=pl.col("date").dt.month_start())
        .agg(
            digest=pl.struct(pl.col("series") % len(CHANNELS), "date", "content").hash().bitwise_xor(),
            readings=pl.col("readings").sum(),
            days_read=day_bit.bitwise_or(),
            days_covered=(day_bit * (pl.col("readings") * block.minutes >= 12 * 60)).bitwise_or(),
        )
        .cast(_INDEX_SCHEMA)
    )


@dataclass(frozen=True)
class ParsedFile:
    """Reads what `parse_meter_file` wrote."""

    file: str
    folder: Path

    def issues(self) -> list[Issue]:
        return [Issue(*fields) for fields in json.loads((self.folder / "issues.json").read_text(encoding="utf-8"))]

    def index(self) -> pl.DataFrame:
        index = self._parquet("index")
        meter_ids = self._parquet("meters")["meter_id"].gather(index["meter"])
        return index.drop("meter").with_columns(meter_ids, file=pl.lit(self.file))

    def blocks(self, meter_ids: pl.Series, dates: Dates) -> Iterator[DayBlock]:
        """The days of some meters in a span of dates. Series are renumbered by position in `meter_ids`."""
        position = self._parquet("meters")["meter_id"].replace_strict(
            meter_ids, pl.int_range(len(meter_ids), eager=True), default=-1, return_dtype=pl.Int32
        )
        renumbered = (position.to_numpy()[:, None] * len(CHANNELS) + np.arange(len(CHANNELS))).ravel()
        for path in sorted(self.folder.glob("*.series.npy")):
            stem = path.name.removesuffix(".series.npy")
            series = renumbered[np.load(path)]
            rows = np.flatnonzero(series >= 0)
            if len(rows):
                date = np.load(self.folder / f"{stem}.date.npy", mmap_mode="r")[rows]
                wanted = (date >= dates[0]) & (date <= dates[-1])
                kwh = np.load(self.folder / f"{stem}.kwh.npy", mmap_mode="r")[rows[wanted]]
                yield DayBlock(int(stem.split("-")[1]), series[rows[wanted]], date[wanted], kwh)

    def _parquet(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self.folder / f"{name}.parquet", glob=False)
