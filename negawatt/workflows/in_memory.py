"""Runs workflows on frames, with no store and no Dagster. Each partition is computed once, when it is first read."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl

from negawatt import fingerprints
from negawatt.dictionary import result_tables
from negawatt.errors import InputError
from negawatt.intake.files import list_inputs
from negawatt.sql import create, in_memory
from negawatt.workflows.context import Context
from negawatt.workflows.steps import INTAKE, Grain, Key, Output, partition_keys
from negawatt.workflows.workers import Workers

if TYPE_CHECKING:
    from negawatt.settings import Settings


class Step(NamedTuple):
    """A workflow, and the partitions that it has."""

    grain: Grain
    compute: Callable[[Any], Output]
    applies: Callable[[Any], bool] = lambda context: True


class Run:
    """Some steps over the files in `root/data`. Parsed files and loads, which are large, go in `scratch`.

    `outputs` holds what has been computed, and may be given partitions that are known already.
    """

    def __init__(self, steps: Mapping[str, Step], settings: "Settings", root: Path, scratch: Path) -> None:
        self.steps, self.settings, self.root, self.scratch = steps, settings, root, scratch
        self.workers = Workers(settings.compute)
        self.outputs: dict[Key, Output] = {}
        self._keys: dict[str, list[Key]] = {}
        self._databases: dict[Key, Path] = {}

    def keys(self, asset: str) -> list[Key]:
        """The partitions that a step has; none if this run was not given the step."""
        if asset not in self._keys and (step := self.steps.get(asset)):
            keys = partition_keys(asset, step.grain, lambda: self.output(Key(INTAKE)).tables["year_lcas"])
            self._keys[asset] = [key for key in keys if step.applies(_FrameContext(self, key))]
        return self._keys.get(asset, [])

    def output(self, key: Key) -> Output:
        """A partition, with its batches joined into tables, and those of its views that are results."""
        if key not in self.outputs:
            output = self.steps[key.asset].compute(_FrameContext(self, key))
            pieces: dict[str, list[pl.DataFrame]] = {}
            for batch in [*output.batches, output.tables]:  # In this order, since batches may still set the tables.
                for name, frame in batch.items():
                    pieces.setdefault(name, []).append(frame)
            tables = {name: pl.concat(frames, how="vertical_relaxed") for name, frames in pieces.items()}
            results = {name: query for name, query in output.views.items() if name in result_tables()}
            self.outputs[key] = replace(output, tables=tables | _viewed(results, tables), batches=())
        return self.outputs[key]

    def context(self, key: Key) -> Context:
        """What a partition reads through, for work that is no step."""
        return _FrameContext(self, key)

    def compute(self, assets: Iterable[str]) -> None:
        """Computes every partition of some steps."""
        for asset in assets:
            for key in self.keys(asset):
                self.output(key)

    def build_on(self, earlier: "Run") -> bool:
        """Takes over all but the intake from a run that had fewer inputs. False if one that it had has changed."""
        before, now = (run.output(Key(INTAKE)).tables for run in (earlier, self))
        if not all(now[name].equals(rows) for name, rows in before.items() if name != "named_files"):
            return False
        self.outputs = earlier.outputs | self.outputs
        self._databases = earlier._databases
        return True

    def database(self, key: Key) -> Path:
        """A partition's tables as a DuckDB file, which is how loads are queried."""
        if key not in self._databases:
            path = self.scratch / f"{uuid.uuid4().hex}.duckdb"
            with create(path) as database:
                database.execute("SET force_compression = 'uncompressed'")
                for name, frame in self.output(key).tables.items():
                    database.from_arrow(frame.to_arrow()).create(name)
                for name in self.output(key).views.keys() - self.output(key).tables.keys():
                    database.execute(f"CREATE VIEW {name} AS {self.output(key).views[name]}")
            self._databases[key] = path
        return self._databases[key]


def _viewed(views: Mapping[str, str], tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    if not views:
        return {}
    with in_memory() as database:
        for name, frame in tables.items():
            if any(name in query for query in views.values()):
                database.from_arrow(frame.to_arrow()).create(name)
        return {name: database.sql(query).pl() for name, query in views.items()}


class _FrameContext(Context):
    def __init__(self, run: Run, key: Key) -> None:
        self.key, self.settings, self.workers = key, run.settings, run.workers
        self.root, self.scratch, self.cache = run.root, run.scratch, run.scratch / "cache"
        self._run = run

    def grain(self, asset: str) -> Grain:
        return self._run.steps[asset].grain

    def read(self, source: str | Key, table: str | None = None, **where: object) -> pl.DataFrame:
        key = self._key(source)
        output, name = self._run.output(key), table or key.asset
        frame = (output.tables if name in output.tables else _viewed({name: output.views[name]}, output.tables))[name]
        return frame.filter(**where) if where else frame.clone()

    def has_table(self, source: str | Key, table: str) -> bool:
        output = self._run.output(self._key(source))
        return table in output.tables or table in output.views

    def database(self, source: str | Key, *tables: str) -> Path:
        return self._run.database(self._key(source))

    def partitions(self, asset: str, year: int | None = None) -> list[Key]:
        return [key for key in self._run.keys(asset) if year in (None, key.year)]

    def available(self, source: str | Key) -> bool:
        key = self._key(source)
        try:
            return key in self._run.keys(key.asset) and self._run.output(key) is not None
        except InputError:
            return False

    def input_files(self) -> dict[str, str]:
        return {name: self.file_fingerprint(name) for name in list_inputs(self.root)}

    def file_fingerprint(self, name: str) -> str:
        return fingerprints.of_value(fingerprints.file_signature(self.root / name))
