"""Partitions on disk: an immutable DuckDB file each, and a manifest that names the current one."""

import json
import re
import shutil
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from filelock import FileLock, Timeout

from negawatt import fingerprints
from negawatt.atomic import rename, replace_file, write_text
from negawatt.intake.quality.issues import issues_frame
from negawatt.resources.study import Study
from negawatt.sql import create, create_small, identifier, read_immutable, writable
from negawatt.version import FORMAT_VERSION, refuse_newer_format
from negawatt.workflows.steps import Key, Output

_SMALL_BYTES = 16 << 20


@dataclass
class Manifest:
    """What a stored partition holds, and what it was computed from."""

    key: Key
    code_version: str
    reads: list[tuple[list[Any], Any]]
    """Each thing read, in order, with the value or fingerprint it had."""
    database: str = ""
    tables: dict[str, str] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    slices: dict[str, dict[str, str]] = field(default_factory=dict)
    slice_columns: dict[str, list[str]] = field(default_factory=dict)
    checks: list[tuple[str, bool, str]] = field(default_factory=list)
    files: dict[str, str | None] = field(default_factory=dict)
    caches: list[str] = field(default_factory=list)

    @property
    def data_version(self) -> str:
        return fingerprints.of_value([self.tables, self.checks])

    def fingerprint(self, table: str, where: Mapping[str, object]) -> str | None:
        """The fingerprint of some rows of a table; of the whole table, unless it is sliced that way."""
        columns = self.slice_columns.get(table, [])[: len(where)]
        if not where or set(columns) != set(where):
            return self.tables.get(table)
        return self.slices[table].get(json.dumps([where[column] for column in columns]), "no rows")


class Store:
    """The `.negawatt` folder. Enter it before writing; any number of processes may be inside at once."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._root = study.state
        self._partitions = self._root / "partitions"
        self.cache = self._root / "cache"
        self.scratch = self._root / "scratch" / uuid.uuid4().hex
        self._presence = FileLock(self.scratch.with_suffix(".lock"), thread_local=False)

    def __enter__(self) -> "Store":
        self.scratch.parent.mkdir(parents=True, exist_ok=True)
        with self._gate():
            self._check_format()
            self._others_present()
            self._presence.acquire()
            self.scratch.mkdir()
        if not (self._root / "format_version").exists():
            self._mark_format()
        return self

    def _mark_format(self) -> None:
        """Older partitions are read as they are until they are recomputed, so this is the whole of a migration."""
        marker = self._root / "format_version"
        if not marker.exists() or int(marker.read_text()) < FORMAT_VERSION:
            write_text(str(FORMAT_VERSION), marker, self.scratch)

    def __exit__(self, *error: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        with self._gate():
            self._presence.release()
            Path(self._presence.lock_file).unlink(missing_ok=True)

    def _gate(self) -> FileLock:
        return FileLock(self._root / "gate.lock")

    def _check_format(self) -> None:
        marker = self._root / "format_version"
        if marker.exists():
            refuse_newer_format(marker, int(marker.read_text()))

    def _others_present(self) -> bool:
        """Whether another process is inside. Clears away what dead ones left."""
        present = False
        for path in self.scratch.parent.glob("*.lock"):
            if path.stem != self.scratch.name:
                try:
                    with FileLock(path, timeout=0):
                        shutil.rmtree(path.with_suffix(""), ignore_errors=True)
                    path.unlink(missing_ok=True)
                except Timeout:
                    present = True
        return present

    def _folder(self, key: Key) -> Path:
        """An LCA's name may hold anything, so its folder has only a likeness of it, and its fingerprint."""
        folder = self._partitions / key.asset / str(key.year or "study")
        if key.lca is None:
            return folder
        likeness = re.sub(r"[^A-Za-z0-9]+", "-", key.lca)[:24]
        return folder.with_name(f"{key.year}-{likeness}-{fingerprints.of_value(key.lca)[:12]}")

    def lock(self, key: Key) -> FileLock:
        """Held while a partition is computed, so that a second run waits and then reuses it."""
        (self._root / "locks").mkdir(exist_ok=True)
        return FileLock(self._root / "locks" / f"{key.asset}-{self._folder(key).name}.lock")

    def path(self, manifest: Manifest) -> Path:
        return self._folder(manifest.key) / manifest.database

    def manifest(self, key: Key) -> Manifest | None:
        """The stored state of a partition, or None if it is absent or incomplete."""
        manifest = _read_manifest(self._folder(key) / "manifest.json")
        if manifest and self.path(manifest).exists() and all((self.cache / n).exists() for n in manifest.caches):
            return manifest
        return None

    def assets(self) -> set[str]:
        """The assets that have a stored partition, current or not."""
        return {path.parts[-3] for path in self._partitions.glob("*/*/manifest.json")}

    def last_failure(self, key: Key) -> str | None:
        path = self._folder(key) / "failure.txt"
        return path.read_text(encoding="utf-8") if path.exists() else None

    def record_failure(self, key: Key, message: str) -> None:
        write_text(message, self._folder(key) / "failure.txt", self.scratch)

    def read(self, manifest: Manifest, table: str) -> pl.DataFrame:
        with read_immutable(self.path(manifest)) as database:
            return pl.DataFrame(database.sql(f"FROM {identifier(table)}").to_arrow_table())

    def write(self, manifest: Manifest, output: Output) -> None:
        """Stores an output and describes it in the manifest. No one else sees it until `commit`."""
        draft = self.scratch / f"{uuid.uuid4().hex}.duckdb"
        size_bytes = sum(frame.estimated_size() for frame in output.tables.values())
        is_small = output.batches == () and output.compress and size_bytes <= _SMALL_BYTES
        with (
            writable(draft) as path,
            create_small(path) if is_small else create(path, small_blocks=output.compress) as database,
        ):
            if not output.compress:
                database.execute("SET force_compression = 'uncompressed'")
            database.begin()  # Otherwise each table and batch goes to the log, and is written twice.
            for batch in output.batches:
                _append(database, manifest, batch)
            _append(database, manifest, output.tables)
            if output.issues:
                _append(database, manifest, {"data_issues": issues_frame(output.issues, *manifest.key[1:])})
            for name, query in output.views.items():
                database.execute(f"CREATE VIEW {identifier(name)} AS {query}")
                manifest.tables[name] = fingerprints.of_value([query, manifest.tables])
                manifest.rows[name] = database.sql(f"SELECT count(*) FROM {identifier(name)}").fetchall()[0][0]
            database.execute("COMMIT; CHECKPOINT")
        for table, columns in output.slices.items():
            manifest.slice_columns[table] = list(columns)
            manifest.slices[table] = _slice_fingerprints(output.tables[table], columns)
        manifest.checks = [(name, bool(passed), message) for name, passed, message in output.checks]
        manifest.caches = output.caches
        manifest.database = f"{manifest.data_version}.duckdb"
        replace_file(draft, self.path(manifest))

    def commit(self, manifest: Manifest) -> None:
        """Makes a written partition the current one, and removes files that its last version claimed."""
        self._mark_format()
        folder = self._folder(manifest.key)
        if previous := _read_manifest(folder / "manifest.json"):
            self._remove_files(previous.files.keys() - manifest.files.keys())
        write_text(json.dumps(asdict(manifest)), folder / "manifest.json", self.scratch)
        (folder / "failure.txt").unlink(missing_ok=True)

    def sweep(self, wanted: Sequence[Key]) -> None:
        """Removes partitions that no longer exist and files that nothing names, unless another run is inside."""
        with self._gate():
            if self._others_present():
                return
            folders = {self._folder(key) for key in wanted}
            caches: set[str] = set()
            for folder in list(self._partitions.glob("*/*")):
                manifest = _read_manifest(folder / "manifest.json")
                if folder not in folders:
                    self._remove_files(set(manifest.files if manifest else ()))
                    shutil.rmtree(folder)
                elif manifest:
                    caches.update(manifest.caches)
                    for path in folder.glob("*.duckdb"):
                        if path.name != manifest.database:
                            path.unlink()
            for folder in list(self.cache.glob("*")):
                if folder.name not in caches:
                    # Moved first, so that a crash cannot leave half a cache that looks whole.
                    shutil.rmtree(rename(folder, self.scratch / folder.name))

    def _remove_files(self, names: set[str]) -> None:
        reports = self._study.root / "reports"
        for name in names:
            path = (self._study.root / name).resolve()
            if path.is_relative_to(reports):
                path.unlink(missing_ok=True)
                for folder in path.parents:
                    if folder.is_relative_to(reports) and folder.exists() and not any(folder.iterdir()):
                        folder.rmdir()

    def remembered_fingerprints(self) -> dict[str, Any]:
        path = self._root / "fingerprints.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    def remember_fingerprints(self, remembered: dict[str, Any]) -> None:
        write_text(json.dumps(remembered), self._root / "fingerprints.json", self.scratch)


def _read_manifest(path: Path) -> Manifest | None:
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    return Manifest(**fields | {"key": Key(*fields["key"])})


def _append(database: duckdb.DuckDBPyConnection, manifest: Manifest, tables: Mapping[str, pl.DataFrame]) -> None:
    for name, frame in tables.items():
        if name not in manifest.tables:
            database.from_arrow(frame.to_arrow()).create(name)
        elif frame.height:
            database.from_arrow(frame.to_arrow()).insert_into(name)
        manifest.tables[name] = fingerprints.of_value([manifest.tables.get(name), fingerprints.of_frame(frame)])
        manifest.rows[name] = manifest.rows.get(name, 0) + frame.height


def _slice_fingerprints(frame: pl.DataFrame, columns: Sequence[str]) -> dict[str, str]:
    return {
        json.dumps(list(values)): fingerprints.of_frame(rows)
        for depth in range(1, len(columns) + 1)
        for values, rows in frame.partition_by(columns[:depth], as_dict=True).items()
    }
