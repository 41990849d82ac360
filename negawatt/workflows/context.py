"""How a workflow reads: the settings, the inputs and the tables of other steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from negawatt.arrays import Array
from negawatt.workflows.packing import unpack_arrays
from negawatt.workflows.progress import with_progress
from negawatt.workflows.steps import INTAKE, Grain, Key
from negawatt.workflows.workers import Result, Shard, Workers

if TYPE_CHECKING:
    from negawatt.settings import Settings


class Context(ABC):
    """What one partition is computed from. The pipeline's records every read; the API's holds frames in memory.

    A workflow asks for a table only once it needs it, so a partition goes stale only for what it really used.
    """

    key: Key
    settings: "Settings"
    workers: Workers
    """Runs shards. Give it a top-level function and plain values, never the context: it may be a cluster."""
    root: Path
    """The folder that holds `data/`."""
    scratch: Path
    """A folder on the same disk that is removed after the run."""
    cache: Path
    full: bool = False
    """Whether the run was asked to trust no cache."""

    @abstractmethod
    def grain(self, asset: str) -> Grain:
        """How a step is partitioned."""

    @abstractmethod
    def read(self, source: str | Key, table: str | None = None, **where: object) -> pl.DataFrame:
        """A table of a step (by default the one named like it), which is first brought up to date."""

    @abstractmethod
    def has_table(self, source: str | Key, table: str) -> bool:
        """Whether a partition gave a table at all."""

    @abstractmethod
    def database(self, source: str | Key, *tables: str) -> Path:
        """The DuckDB file of a partition, for querying the named tables when they are too large to read whole."""

    @abstractmethod
    def partitions(self, asset: str, year: int | None = None) -> list[Key]:
        """The partitions that a step has, in one year or in all."""

    @abstractmethod
    def available(self, source: str | Key) -> bool:
        """Whether a partition exists and could be computed. Use it to go on without one that failed."""

    @abstractmethod
    def input_files(self) -> dict[str, str]:
        """The fingerprint of every data file, by name."""

    @abstractmethod
    def file_fingerprint(self, name: str) -> str | None:
        """A file's fingerprint at this moment, to see whether it changed during the run."""

    def peek(self, source: str | Key, table: str) -> pl.DataFrame:
        """A table that says only where things are kept, and so cannot make a result stale."""
        return self.read(source, table)

    def observe(self, *what: object) -> object:
        """Notes that the result depends on something that was not read through this context."""
        return None

    def progress(self, message: str) -> None:
        """Says how far a long step has got."""
        return

    def map_shards(self, function: Callable[[Shard], Result], shards: Iterable[Shard], count: int) -> Iterator[Result]:
        """`workers.map` of `count` shards, with progress."""
        return with_progress(self.workers.map(function, shards), count, "batches of meters", self.progress)

    @property
    def year(self) -> int:
        assert self.key.year is not None, f"{self.key} has no year"
        return self.key.year

    @property
    def lca(self) -> str:
        assert self.key.lca is not None, f"{self.key} has no LCA"
        return self.key.lca

    def labelled(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        """Some tables, each with this partition's `program_year`."""
        year = pl.lit(self.year, pl.Int32)
        return {name: frame.with_columns(program_year=year) for name, frame in tables.items()}

    def upstream(self, asset: str, year: int | None = None, lca: str | None = None) -> Key:
        """The partition of a step that has this one's year and LCA, unless others are given."""
        grain = self.grain(asset)
        return Key(
            asset,
            None if grain == "study" else year or self.key.year,
            (self.key.lca if lca is None else lca) if grain == "lca" else None,
        )

    def input(self, table: str, **where: object) -> pl.DataFrame:
        """A table of the intake, as in `input("roster", program_year=2019, lca="Kern")`."""
        return self.read(INTAKE, table, **where)

    def read_arrays(self, source: str | Key, name: str) -> dict[str, Array]:
        """What a step stored with `pack_arrays`."""
        return unpack_arrays(self.read(source, name), self.read(source, f"{name}_shapes"))

    def read_all(self, asset: str, table: str | None = None, *, year: int | None = None) -> list[pl.DataFrame]:
        """A table from every partition of a step in a year (by default, this partition's)."""
        return [self.read(key, table) for key in self.partitions(asset, year or self.key.year)]

    def _key(self, source: str | Key) -> Key:
        return source if isinstance(source, Key) else self.upstream(source)
