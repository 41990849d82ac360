"""A stage's only way to read. Everything read is recorded, and the partition is stale when any of it changes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import polars as pl
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from negawatt.arrays import Array
from negawatt.resources.packing import unpack_arrays
from negawatt.resources.stage import INTAKE, Key
from negawatt.resources.store import Manifest
from negawatt.resources.workers import Workers
from negawatt.settings import Settings

if TYPE_CHECKING:
    from negawatt.resources.engine import Engine
    from negawatt.resources.run_state import PartitionState


class Context:
    """What one partition is computed from."""

    def __init__(self, engine: "Engine", key: Key) -> None:
        self.key = key
        self.reads: list[tuple[list[Any], Any]] = []
        self.settings = cast(Settings, _RecordedSettings(engine.settings, [], self))
        self._engine = engine

    @property
    def year(self) -> int:
        assert self.key.year is not None, f"{self.key} has no year"
        return self.key.year

    @property
    def lca(self) -> str:
        assert self.key.lca is not None, f"{self.key} has no LCA"
        return self.key.lca

    @property
    def workers(self) -> Workers:
        """Runs shards. Give it a top-level function and plain values, never the context: it may be a cluster."""
        return self._engine.workers

    @property
    def root(self) -> Path:
        return self._engine.study.root

    @property
    def scratch(self) -> Path:
        """A folder on the study's disk that is removed after the run."""
        return self._engine.store.scratch

    @property
    def cache(self) -> Path:
        return self._engine.store.cache

    @property
    def full(self) -> bool:
        """Whether the run was asked to trust no cache."""
        return self._engine.scope.full

    def labelled(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        """Some tables, each with this partition's `program_year`."""
        year = pl.lit(self.year, pl.Int32)
        return {name: frame.with_columns(program_year=year) for name, frame in tables.items()}

    def progress(self, message: str) -> None:
        self._engine.report_progress(self.key, message)

    def observe(self, *what: object) -> Any:
        """Records a read, and returns its value."""
        value = self._engine.evaluate(list(what))
        if (list(what), value) not in self.reads:
            self.reads.append((list(what), value))
        return value

    def input_files(self) -> dict[str, str]:
        """The SHA-256 of every data file, by name."""
        self.observe("inputs")
        return self._engine.input_fingerprints

    def file_fingerprint(self, name: str) -> str | None:
        """A file's SHA-256 at this moment, to see whether it changed during the run."""
        fingerprint: str | None = self._engine.evaluate(["file", name])
        return fingerprint

    def upstream(self, asset: str, year: int | None = None, lca: str | None = None) -> Key:
        """The partition of a stage that has this one's year and LCA, unless others are given."""
        grain = self._engine.stages[asset].grain
        return Key(
            asset,
            None if grain == "study" else year or self.key.year,
            (self.key.lca if lca is None else lca) if grain == "lca" else None,
        )

    def read(self, source: str | Key, table: str | None = None, **where: object) -> pl.DataFrame:
        """A table of a stage (by default the one named like it), which is first brought up to date."""
        key = self._key(source)
        self.observe("table", list(key), table or key.asset, where)
        return self._engine.table(key, table or key.asset, **where)

    def read_arrays(self, source: str | Key, name: str) -> dict[str, Array]:
        """What a stage stored with `pack_arrays`."""
        return unpack_arrays(self.read(source, name), self.read(source, f"{name}_shapes"))

    def input(self, table: str, **where: object) -> pl.DataFrame:
        """A table of the intake, as in `input("roster", program_year=2019, lca="Kern")`."""
        return self.read(INTAKE, table, **where)

    def peek(self, source: str | Key, table: str) -> pl.DataFrame:
        """A table that says only where things are kept, and so cannot make a result stale."""
        return self._engine.table(self._key(source), table)

    def database(self, source: str | Key, *tables: str) -> Path:
        """The DuckDB file of a partition, for querying the named tables when they are too large to read whole."""
        key = self._key(source)
        for table in tables:
            self.observe("table", list(key), table, {})
        return self._engine.store.path(self._engine.require(key))

    def partitions(self, asset: str, year: int | None = None) -> list[Key]:
        """The partitions that a stage has, in one year or in all."""
        return [Key(*key) for key in self.observe("partitions", asset, year)]

    def available(self, source: str | Key) -> bool:
        """Whether a partition exists and could be computed. Use it to go on without one that failed."""
        return bool(self.observe("available", list(self._key(source))))

    def has_table(self, source: str | Key, table: str) -> bool:
        """Whether a partition gave a table at all."""
        return self.observe("table", list(self._key(source)), table, {}) is not None

    def read_all(self, asset: str, table: str | None = None, *, year: int | None = None) -> list[pl.DataFrame]:
        """A table from every partition of a stage in a year (by default, this partition's)."""
        return [self.read(key, table) for key in self.partitions(asset, year or self.key.year)]

    def survey(self) -> "list[PartitionState]":
        """The state of every partition that comes before this one."""
        self.observe("survey", self.key.asset)
        return self._engine.survey(self.key.asset)

    def stored_path(self, manifest: Manifest) -> Path:
        return self._engine.store.path(manifest)

    def _key(self, source: str | Key) -> Key:
        return source if isinstance(source, Key) else self.upstream(source)


class _RecordedSettings:
    """Stands in for a section of settings, and records each setting as it is read."""

    def __init__(self, section: BaseModel, path: list[str], context: Context) -> None:
        self._section = section
        self._path = path
        self._context = context

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._section, name)
        if name not in type(self._section).model_fields:
            self._context.observe("setting", self._path)  # A method or property could read any of them.
        elif isinstance(value, BaseModel):
            self._context.observe("section", [*self._path, name])
            return _RecordedSettings(value, [*self._path, name], self._context)
        else:
            self._context.observe("setting", [*self._path, name])
        return value

    def __reduce__(self) -> str:
        raise TypeError("Reads on a worker cannot be recorded: send it `section.model_copy()`.")


def setting_value(settings: Settings, path: list[str]) -> Any:
    """A setting, or a section, as JSON. None if this release or this study has no such thing."""
    value: object = settings
    for name in path:
        value = getattr(value, name, None)
    return to_jsonable_python(value)
