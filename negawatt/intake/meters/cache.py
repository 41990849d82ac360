"""A parsed meter file on disk, so that each file is parsed once.

Blocks are raw arrays of meter-days, packed where that is exact. The index has a row for each run of a block's
rows: one series in one month.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from negawatt.arrays import Integers, Mask
from negawatt.intake.meters.days import Days
from negawatt.intake.meters.micro_kwh import pack
from negawatt.intake.meters.readings import CHANNEL_BITS, meter_keys, run_starts
from negawatt.intake.quality.issues import Issue, combine
from negawatt.intake.quality.ledger import Entry

INDEX_SCHEMA = pl.Schema(
    {
        "key": pl.UInt64(),
        "channel": pl.Int8(),
        "month": pl.Date(),
        "block": pl.String(),
        "minutes": pl.Int32(),
        "is_packed": pl.Boolean(),
        "first_row": pl.Int64(),
        "digest": pl.UInt64(),
        "readings": pl.Int64(),
        "kwh": pl.Float64(),
        "whole_numbers": pl.Boolean(),
        "days_read": pl.UInt32(),
        "days_covered": pl.UInt32(),
    }
)
_MIXERS = np.random.default_rng(0).integers(2**63, size=512, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


def write_blocks(pieces: Iterable[Days], stem: Path) -> pl.DataFrame:
    """Writes days into one block for each interval length and kind of number, and gives their index."""
    rows: dict[Path, int] = {}
    index = []
    for days in pieces:
        micro, inexact = pack(days.kwh)
        is_packed = not inexact.any()
        path = stem.with_name(f"{stem.name}.{days.minutes}.{is_packed:d}")
        with path.open("ab") as handle:
            handle.write(micro.data if is_packed else days.kwh.data)
        index.append(_index(days, micro, inexact, rows.get(path, 0)))
        rows[path] = rows.get(path, 0) + len(days.day)
    if not index:
        return INDEX_SCHEMA.to_frame()
    runs = pl.DataFrame({name: np.concatenate([each[name] for each in index]) for name in index[0]})
    block = pl.concat_str(pl.lit(stem.name), "minutes", pl.col("is_packed").cast(pl.Int8), separator=".")
    return runs.with_columns(block=block).select(INDEX_SCHEMA.names())


def _index(days: Days, micro: Integers, inexact: Mask, first_row: int) -> dict[str, NDArray[Any]]:
    """For each series and month: a digest of its readings, and one bit a day for any readings and for half a day."""
    calendar = np.arange(days.day.min(), days.day.max() + 1).astype("datetime64[D]")
    month = calendar.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)[days.day - days.day.min()]
    starts = run_starts(days.key, month)
    mixers, bits = _MIXERS[: micro.shape[1]], days.kwh[inexact].view(np.uint64)
    content = np.einsum("ij,j->i", micro.view(np.uint32).astype(np.uint64), mixers)
    content[inexact] += (bits ^ bits >> np.uint64(32)) @ mixers
    content += days.day.astype(np.uint64) * _MIXERS[-1]
    for mixer in _MIXERS[-3:-1]:
        content = (content ^ content >> np.uint64(32)) * mixer
    day_bit = np.left_shift(1, days.day - month).astype(np.uint32)
    return {
        "key": days.key[starts] & ~CHANNEL_BITS,
        "channel": (days.key[starts] & CHANNEL_BITS).astype(np.int8),
        "month": month[starts].astype("datetime64[D]"),
        "minutes": np.full(len(starts), days.minutes, np.int32),
        "is_packed": np.full(len(starts), not inexact.any()),
        "first_row": first_row + starts,
        "digest": np.bitwise_xor.reduceat(content, starts),
        "readings": np.add.reduceat(days.readings, starts),
        "kwh": np.add.reduceat(days.total_kwh, starts),
        "whole_numbers": np.logical_and.reduceat(days.total_kwh == np.rint(days.total_kwh), starts),
        "days_read": np.bitwise_or.reduceat(day_bit, starts),
        "days_covered": np.bitwise_or.reduceat(day_bit * (days.readings * days.minutes >= 12 * 60), starts),
    }


def write_summary(
    folder: Path,
    index: pl.DataFrame,
    issues: Sequence[Issue],
    ledger: Sequence[Entry],
    aliases: Mapping[str, Sequence[str]],
) -> None:
    """Aliases are kept only as hashes, since one may be a name or an address."""
    with (folder / "index.parquet").open("wb") as handle:
        index.write_parquet(handle, compression="lz4")
    hashed = {meter_id: meter_keys(pl.Series(names, dtype=pl.String)).tolist() for meter_id, names in aliases.items()}
    summary = {"issues": combine(issues), "ledger": ledger, "aliases": hashed}
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")


@dataclass(frozen=True)
class ParsedFile:
    """Reads what `parse_meter_file` wrote."""

    file: str
    folder: Path

    def _summary(self, name: str) -> list[Any]:
        found = json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))[name]
        return list(found.items() if isinstance(found, dict) else found)

    def issues(self) -> list[Issue]:
        return [Issue(*fields) for fields in self._summary("issues")]

    def ledger(self) -> list[Entry]:
        return [Entry(*fields) for fields in self._summary("ledger")]

    def aliases(self) -> dict[str, list[int]]:
        """For meters that the file does not plainly name, the keys of the other ids that they may be listed under."""
        return dict(self._summary("aliases"))

    def index(self, aliases: pl.DataFrame | None = None) -> pl.DataFrame:
        """With each meter under its listed id, given what `resolve_aliases` found."""
        index = pl.read_parquet(self.folder / "index.parquet", glob=False, hive_partitioning=False)
        if aliases is not None and not (own := aliases.filter(pl.col("file") == self.file)).is_empty():
            index = index.with_columns(pl.col("meter_id").replace(own["written"], own["meter_id"]))
        return index.with_columns(file=pl.lit(self.file))
