"""Records everything that a partition reads. It is stale when any of that changes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import polars as pl
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from negawatt.resources.store import Manifest
from negawatt.settings import Settings
from negawatt.workflows.context import Context
from negawatt.workflows.steps import Grain, Key

if TYPE_CHECKING:
    from negawatt.resources.incremental.engine import Engine
    from negawatt.resources.incremental.run_state import PartitionState


class RecordedContext(Context):
    """Reads from the store, and keeps a list of what was read."""

    def __init__(self, engine: "Engine", key: Key) -> None:
        self.key = key
        self.reads: list[tuple[list[Any], Any]] = []
        self.settings = cast(Settings, _RecordedSettings(engine.settings, [], self))
        self.workers = engine.workers
        self.root, self.scratch, self.cache = engine.study.root, engine.store.scratch, engine.store.cache
        self.full = engine.scope.full
        self._engine = engine

    def observe(self, *what: object) -> Any:
        """Records a read, and returns its value."""
        value = self._engine.evaluate(list(what))
        if (list(what), value) not in self.reads:
            self.reads.append((list(what), value))
        return value

    def progress(self, message: str) -> None:
        self._engine.report_progress(self.key, message)

    def grain(self, asset: str) -> Grain:
        return self._engine.stages[asset].grain

    def input_files(self) -> dict[str, str]:
        self.observe("inputs")
        return self._engine.input_fingerprints

    def file_fingerprint(self, name: str) -> str | None:
        fingerprint: str | None = self._engine.evaluate(["file", name])
        return fingerprint

    def read(self, source: str | Key, table: str | None = None, **where: object) -> pl.DataFrame:
        key = self._key(source)
        self.observe("table", list(key), table or key.asset, where)
        return self._engine.table(key, table or key.asset, **where)

    def peek(self, source: str | Key, table: str) -> pl.DataFrame:
        return self._engine.table(self._key(source), table)

    def database(self, source: str | Key, *tables: str) -> Path:
        key = self._key(source)
        for table in tables:
            self.observe("table", list(key), table, {})
        return self._engine.store.path(self._engine.require(key))

    def partitions(self, asset: str, year: int | None = None) -> list[Key]:
        return [Key(*key) for key in self.observe("partitions", asset, year)]

    def available(self, source: str | Key) -> bool:
        return bool(self.observe("available", list(self._key(source))))

    def has_table(self, source: str | Key, table: str) -> bool:
        return self.observe("table", list(self._key(source)), table, {}) is not None

    def survey(self) -> "list[PartitionState]":
        """The state of every partition that comes before this one."""
        self.observe("survey", self.key.asset)
        return self._engine.survey(self.key.asset)

    def stored_path(self, manifest: Manifest) -> Path:
        return self._engine.store.path(manifest)

    def last_manifest(self) -> Manifest | None:
        """This partition as it was last stored. Use it only to skip work, never to change a result."""
        return self._engine.store.manifest(self.key)

    def read_stored(self, manifest: Manifest, table: str) -> pl.DataFrame:
        return self._engine.store.read(manifest, table)


class _RecordedSettings:
    """Stands in for a section of settings, and records each setting as it is read."""

    def __init__(self, section: BaseModel, path: list[str], context: RecordedContext) -> None:
        self._section = section
        self._path = path
        self._context = context

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._section, name)
        if name not in type(self._section).model_fields:
            self._context.observe("setting", self._path)  # A method or property could read any of them.
            self._context.observe("code", type(self._section).__module__)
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
