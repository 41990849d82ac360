"""A parsed meter file on disk, so that each file is parsed once.

Blocks are raw arrays of meter-days, packed where that is exact. The index has a row for each run of a block's
rows: one series in one month. Readings too few to show their interval have an index and a summary of their own, which
another folder supersedes if other files show a different interval.
"""

import json
import mmap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from negawatt.arrays import Integers, Mask
from negawatt.intake.meters.days import Days, WhDays
from negawatt.intake.meters.micro_kwh import pack, unpack, wh_as_micro
from negawatt.intake.meters.readings import CHANNEL_BITS, meter_keys, run_starts
from negawatt.intake.quality.descriptions import Description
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
FEW = "few."
IN_WH = ".wh"
"""Ends the name of a block that is packed as 16-bit Wh."""
_MIXERS = np.random.default_rng(0).integers(2**63, size=512, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


def write_blocks(pieces: Iterable[Days], stem: Path) -> pl.DataFrame:
    """Writes days into one block for each interval length and kind of number, and gives their index."""
    rows: dict[Path, int] = {}
    index = []
    for days in pieces:
        if isinstance(days, WhDays):
            stored, kind = days.values, IN_WH
            micro, inexact = wh_as_micro(stored), np.zeros(len(stored), bool)
        else:
            micro, inexact = pack(days.kwh)
            stored, kind = (days.kwh, ".0") if inexact.any() else (micro, ".1")
        path = stem.with_name(f"{stem.name}.{days.minutes}{kind}")
        with path.open("ab") as handle:
            handle.write(stored.data)
        runs = _index(days, micro, inexact, rows.setdefault(path, 0))
        index.append(runs | {"block": np.full(len(runs["key"]), list(rows).index(path))})
        rows[path] += len(days.day)
    if not index:
        return INDEX_SCHEMA.to_frame()
    columns = {name: np.concatenate([each[name] for each in index]) for name in INDEX_SCHEMA}
    names = pl.Series([path.name for path in rows]).gather(columns["block"])
    return pl.DataFrame(columns | {"block": names, "month": pl.Series(columns["month"]).cast(pl.Date)})


def read_block_rows(path: Path, rows: Integers, out: NDArray[Any]) -> None:
    """Copies some rows of a block into an array of the block's own kind of number."""
    with path.open("rb") as handle, mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        np.frombuffer(mapped, out.dtype).reshape(-1, out.shape[1]).take(rows, axis=0, out=out, mode="clip")


def _index(days: Days, micro: Integers, inexact: Mask, first_row: int) -> dict[str, NDArray[Any]]:
    """For each series and month: a digest of its readings, and one bit a day for any readings and for half a day."""
    calendar = np.arange(days.day.min(), days.day.max() + 1).astype("datetime64[D]")
    month = calendar.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)[days.day - days.day.min()]
    starts = run_starts(days.key, month)
    mixers, bits = _MIXERS[: micro.shape[1]], unpack(days.values[inexact]).view(np.uint64)
    content = np.einsum("ij,j->i", micro.view(np.uint32), mixers)
    content[inexact] += (bits ^ bits >> np.uint64(32)) @ mixers
    content += days.day.astype(np.uint64) * _MIXERS[-1]
    for mixer in _MIXERS[-3:-1]:
        content = (content ^ content >> np.uint64(32)) * mixer
    day_bit = np.left_shift(1, days.day - month).astype(np.uint32)
    return {
        "key": days.key[starts] & ~CHANNEL_BITS,
        "channel": (days.key[starts] & CHANNEL_BITS).astype(np.int8),
        "month": month[starts].astype(np.int32),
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


@dataclass
class Summary:
    """What parsing found, besides the readings."""

    issues: list[Issue] = field(default_factory=list)
    ledger: list[Entry] = field(default_factory=list)
    descriptions: dict[str, Description] = field(default_factory=dict)
    """Of each table, by the number that its blocks' names begin with."""
    aliases: dict[str, list[int]] = field(default_factory=dict)
    """Kept only as hashes, since one may be a name or an address."""
    named_for_file: list[str] = field(default_factory=list)
    """The meters that have no id but their file's name."""
    habits: list[tuple[str, str, bool | None]] = field(default_factory=list)
    """The headers of a table's times, a way of writing times, and whether the table shows it, if it can."""

    def include(self, other: "Summary") -> None:
        self.issues += other.issues
        self.ledger += other.ledger
        self.descriptions |= other.descriptions
        self.named_for_file += other.named_for_file
        self.habits += other.habits
        for written, keys in other.aliases.items():
            # Two tables of an archive that call different meters alike can be told apart by neither's other names.
            self.aliases[written] = [key for key in self.aliases.get(written, keys) if key in keys]

    def write(self, folder: Path, index: Sequence[pl.DataFrame], prefix: str = "") -> None:
        empty = INDEX_SCHEMA.to_frame().with_columns(meter_id=pl.lit("")).drop("key")
        with (folder / f"{prefix}index.parquet").open("wb") as handle:
            pl.concat([empty, *index]).write_parquet(handle, compression="lz4")
        fields = asdict(self) | {"issues": [[*each[:-1], sorted(each.meters)] for each in combine(self.issues)]}
        (folder / f"{prefix}summary.json").write_text(json.dumps(fields), encoding="utf-8")

    @classmethod
    def read(cls, folder: Path, prefix: str = "") -> "Summary":
        fields = json.loads((folder / f"{prefix}summary.json").read_text(encoding="utf-8"))
        fields["issues"] = [Issue(*each[:-1])._replace(meters=frozenset(each[-1])) for each in fields["issues"]]
        fields["ledger"] = [Entry(*each) for each in fields["ledger"]]
        fields["descriptions"] = {table: Description(**each) for table, each in fields["descriptions"].items()}
        return cls(**fields)


def hashed(aliases: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    return {meter_id: meter_keys(pl.Series(names, dtype=pl.String)).tolist() for meter_id, names in aliases.items()}


def write_summary(
    folder: Path,
    index: pl.DataFrame,
    issues: Sequence[Issue],
    ledger: Sequence[Entry],
    aliases: Mapping[str, Sequence[str]],
) -> None:
    """Writes the least that `ParsedFile` reads."""
    Summary(list(issues), list(ledger), aliases=hashed(aliases)).write(folder, [index])


@dataclass(frozen=True)
class ParsedFile:
    """Reads what `parse_meter_file` wrote."""

    file: str
    folder: Path
    corrected: Path | None = None
    """Where its few readings are, if other files changed their interval."""

    @cached_property
    def has_few(self) -> bool:
        """Whether some readings are too few to show their interval."""
        return (self.folder / f"{FEW}readings.parquet").exists()

    def few(self) -> pl.DataFrame:
        return _read(self.folder / f"{FEW}readings.parquet")

    @cached_property
    def _places(self) -> list[tuple[Path, str]]:
        return [(self.folder, ""), *[(self.corrected or self.folder, FEW)] * self.has_few]

    @cached_property
    def summaries(self) -> list[Summary]:
        """The file's own, then any of its few readings."""
        return [Summary.read(*place) for place in self._places]

    def issues(self) -> list[Issue]:
        return combine(issue for summary in self.summaries for issue in summary.issues)

    def ledger(self) -> list[Entry]:
        return [entry for summary in self.summaries for entry in summary.ledger]

    def descriptions(self) -> list[Description]:
        own, *few = (summary.descriptions for summary in self.summaries)
        return [each.including(few[0][table]) if few and table in few[0] else each for table, each in own.items()]

    def aliases(self) -> dict[str, list[int]]:
        """For meters that the file does not plainly name, the keys of the other ids that they may be listed under."""
        return self.summaries[0].aliases

    def index(self, aliases: pl.DataFrame | None = None) -> pl.DataFrame:
        """With the `folder` of each block, and each meter under its listed id, given what `resolve_aliases` found."""
        index = pl.concat(
            _read(folder / f"{prefix}index.parquet").with_columns(folder=pl.lit(str(folder)))
            for folder, prefix in self._places
        )
        return self.as_listed(index, aliases).with_columns(file=pl.lit(self.file))

    def as_listed(self, rows: pl.DataFrame, aliases: pl.DataFrame | None) -> pl.DataFrame:
        if aliases is None or (own := aliases.filter(pl.col("file") == self.file)).is_empty():
            return rows
        return rows.with_columns(pl.col("meter_id").replace(own["written"], own["meter_id"]))


def _read(path: Path) -> pl.DataFrame:
    return pl.read_parquet(path, glob=False, hive_partitioning=False)
