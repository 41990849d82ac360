"""Brings partitions up to date, computing only those whose recorded reads have changed."""

import json
import threading
import traceback
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from time import perf_counter
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from negawatt import fingerprints
from negawatt.atomic import system_advice
from negawatt.errors import InputError
from negawatt.intake.files import list_inputs
from negawatt.resources.incremental.context import RecordedContext, setting_value
from negawatt.resources.incremental.run_state import Failure, Observer, PartitionState, Scope, Unavailable
from negawatt.resources.incremental.stage import Stage
from negawatt.resources.incremental.withholding import why_withheld
from negawatt.resources.published import check_format
from negawatt.resources.store import Manifest, Store
from negawatt.resources.study import Study
from negawatt.workflows.steps import INTAKE, Key, partition_keys
from negawatt.workflows.workers import Workers

_SMALL_TABLE_BYTES = 2**20
_MOST_CUSTOMER_YEARS_SIDE_BY_SIDE = 20_000


class _Stack(threading.local):
    """Per-thread stack of the partitions being resolved."""

    def __init__(self) -> None:
        self.keys: list[Key] = []


class Engine:
    """One run over a study. It reads the settings and fingerprints the files once, so it sees one state of them."""

    def __init__(
        self,
        study: Study,
        stages: Mapping[str, Stage],
        scope: Scope | None = None,
        observer: Observer | None = None,
        *,
        workers: Workers | None = None,
        dry: bool = False,
    ) -> None:
        self.study = study
        self.stages = stages
        self.scope = scope or Scope()
        self.observer = observer or Observer()
        self.settings = study.settings()
        self.workers = workers or Workers(self.settings.compute)
        self.store = Store(study)
        self.computed: list[Key] = []
        self.failures: list[Failure] = []
        self._dry = dry
        self._resolved: dict[Key, Manifest | Unavailable] = {}
        self._resolving = _Stack()
        self._turns: dict[Key, threading.RLock] = {}
        self._telling = threading.RLock()
        self._why_stale: dict[Key, str] = {}
        self._tables: dict[tuple[object, ...], pl.DataFrame] = {}
        self._bytes_left_for_tables = int(self.settings.compute.memory_gib * 2**30 / 8)
        self._keys: dict[str, list[Key]] = {}
        self._answers: dict[tuple[object, int | None, str | None], bool] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> "Engine":
        check_format(self.study.results)
        self._cleanup.enter_context(self.store)
        # Shards already fill the cores, and one thread gives the same sums on every machine.
        self._cleanup.enter_context(threadpool_limits(1, "blas"))
        self._remembered = self.store.remembered_fingerprints()
        self._files = fingerprints.FileFingerprints(self.study.root, self._remembered)
        return self

    def __exit__(self, error_type: object, *error: object) -> None:
        with self._cleanup:
            if error_type is None and self._files.remembered != self._remembered:
                self.store.remember_fingerprints(self._remembered | self._files.remembered)

    @cached_property
    def input_fingerprints(self) -> dict[str, str]:
        names = self.study.input_files()
        with ThreadPoolExecutor(self.workers.count) as pool:
            return {name: digest for name, digest in zip(names, pool.map(self._files.of, names), strict=True) if digest}

    def keys(self, asset: str) -> list[Key]:
        """The partitions that a stage has in this study; none if this engine was not given the stage."""
        if (stage := self.stages.get(asset)) is None:
            return []
        if asset not in self._keys:
            keys = partition_keys(asset, stage.grain, lambda: self.table(Key(INTAKE), "year_lcas"))
            self._keys[asset] = [key for key in keys if self._applies(stage, key)]
        return self._keys[asset]

    def _applies(self, stage: Stage, key: Key) -> bool:
        question = (stage.applies, key.year, key.lca)  # Many stages ask the same one.
        if question not in self._answers:
            self._answers[question] = stage.applies(RecordedContext(self, key))
        return self._answers[question]

    def refresh(self) -> None:
        """Brings everything in scope up to date. A partition that fails holds back only what reads it."""
        self.require(Key(INTAKE))
        self._check_scope()
        for asset, keys in {asset: self.keys(asset) for asset in self.stages}.items():
            self.bring_up_to_date(list(filter(self.scope.covers, keys)))
            self.observer.finished(self, asset)
        self.sweep()

    def bring_up_to_date(self, keys: list[Key]) -> None:
        """Resolves some partitions of one stage. Any that fails is added to `failures`.

        They go side by side: while one is stored or solved, which takes one core, another's shards use the rest.
        """
        if len(keys) < 2 or self.workers.partitions_at_once < 2 or (keys[0].lca is None and not self._is_small()):
            for key in keys:
                self._resolve(key)
            return
        sizes = self.table(Key(INTAKE), "roster").group_by("program_year", "lca").len()
        customers = {(year, lca): count for year, lca, count in sizes.rows()}
        computed, failed = len(self.computed), len(self.failures)
        with ThreadPoolExecutor(self.workers.partitions_at_once) as pool:
            try:
                list(pool.map(self._resolve, sorted(keys, key=lambda key: -customers.get((key.year, key.lca), 0))))
            except BaseException:
                pool.shutdown(wait=False, cancel_futures=True)
                self.workers.stop()
                raise
        order = {key: at for at, key in enumerate(key for asset in self.stages for key in self.keys(asset))}
        self.computed[computed:] = sorted(self.computed[computed:], key=order.__getitem__)
        self.failures[failed:] = sorted(self.failures[failed:], key=lambda failure: order.get(failure.key, -1))

    def _is_small(self) -> bool:
        """Whether whole years fit in memory side by side."""
        return self.require(Key(INTAKE)).rows["roster"] <= _MOST_CUSTOMER_YEARS_SIDE_BY_SIDE

    def report_progress(self, key: Key, message: str) -> None:
        with self._telling:
            self.observer.progress(key, message)

    def sweep(self) -> None:
        """Removes what is left over, once the published results no longer point to it."""
        published = [Key(asset) for asset, stage in self.stages.items() if stage.always and stage.grain == "study"]
        if not self._dry and all(isinstance(self._resolved.get(key), Manifest) for key in published):
            self.store.sweep([key for asset in self.stages for key in self.keys(asset)])

    def _check_scope(self) -> None:
        known = self.table(Key(INTAKE), "year_lcas")
        for flag, column, value in (
            ("--year", "program_year", self.scope.year),
            ("--lca", "lca", self.scope.lca),
        ):
            values = known[column].unique().sort().to_list()
            if value is not None and value not in values:
                choices = ", ".join(map(str, values))
                raise InputError(flag, f"the study has no {value!r}", f"Choose from: {choices}.")

    def require(self, key: Key) -> Manifest:
        """A partition, up to date."""
        outcome = self._resolve(key)
        if isinstance(outcome, Unavailable):
            raise outcome
        return outcome

    def current(self, key: Key) -> Manifest | None:
        """A partition, if this run has already found it current or computed it."""
        outcome = self._resolved.get(key)
        return outcome if isinstance(outcome, Manifest) else None

    def table(self, key: Key, name: str, **where: object) -> pl.DataFrame:
        """A partition's table, or the rows of it that have some values."""
        if (frame := self._tables.get(asked := (key, name, *where.items()))) is None:
            frame = self.table(key, name).filter(**where) if where else self.store.read(self.require(key), name)
            if (size := int(frame.estimated_size())) <= self._bytes_left_for_tables and _is_shared(key, size):
                self._tables[asked] = frame
                self._bytes_left_for_tables -= size
        return frame.clone()

    def evaluate(self, read: list[Any]) -> Any:
        """The present value, or fingerprint, of something that a partition reads."""
        match read:
            case ["setting", path]:
                return setting_value(self.settings, path)
            case ["section", path]:
                return setting_value(self.settings, path) is not None
            case ["code", module]:
                return fingerprints.of_code(module)
            case ["library", name]:
                return fingerprints.libraries().get(name)
            case ["inputs"]:
                return fingerprints.of_value(self.input_fingerprints)
            case ["file", name]:
                return self._files.of(name)
            case ["folder", name]:
                return {file: self._files.of(file) for file in list_inputs(self.study.root, name)}
            case ["location"]:
                return fingerprints.of_value(self.study.root)
            case ["table", key, table, where]:
                return self.require(Key(*key)).fingerprint(table, where)
            case ["partitions", asset, year]:
                return [list(key) for key in self.keys(asset) if year in (None, key.year)]
            case ["available", key]:
                return self._available(Key(*key))
            case ["survey", asset]:
                return fingerprints.of_value([_summary(state) for state in self.survey(asset)])
        raise ValueError(f"Unknown kind of read: {read}")

    def _available(self, key: Key) -> bool:
        if key not in self.keys(key.asset):
            return False
        outcome = self._resolve(key)
        if isinstance(outcome, Unavailable) and not outcome.failed:
            raise outcome  # Merely left out of this run: going on without it would change the result.
        return isinstance(outcome, Manifest)

    def survey(self, before: str | None = None) -> list[PartitionState]:
        """The state of each partition of the stages before one, once this run has done what it can."""
        assets = list(self.stages)
        assets = assets[: assets.index(before)] if before else assets
        return [self._state(key) for asset in assets for key in self.keys(asset)]

    def _state(self, key: Key) -> PartitionState:
        outcome = self._resolve(key)
        if isinstance(outcome, Manifest):
            return PartitionState(key, "current", None, outcome)
        reason = self._why_stale.get(key, str(outcome))
        stored = self.store.manifest(key)
        if outcome.failed or stored is None:
            return PartitionState(key, "missing", reason, None)
        if not self._dry and (danger := why_withheld(self, stored)):
            return PartitionState(key, "missing", f"withheld, as {danger}: {reason}", None)
        return PartitionState(key, "stale", reason, stored)

    def _resolve(self, key: Key) -> Manifest | Unavailable:
        # Before the lock, as the observer reads a partition that it is told of while other threads wait to tell it.
        if isinstance(known := self._resolved.get(key), Manifest):
            return known
        with self._turns.setdefault(key, threading.RLock()):
            return self._resolve_in_turn(key)

    def _resolve_in_turn(self, key: Key) -> Manifest | Unavailable:
        known = self._resolved.get(key)
        passed_over = isinstance(known, Unavailable) and not known.failed and known.cause == key
        if known is None or (passed_over and self._may_compute(key)):
            self._resolving.keys.append(key)
            try:
                self._resolved[key] = self._reuse_or_compute(key)
            except Unavailable as unavailable:
                self._resolved[key] = unavailable
            except Exception as error:
                if key.asset == INTAKE or system_advice(error):
                    raise  # Nothing may be published from here on.
                self._fail(key, error)
            finally:
                self._resolving.keys.pop()
        return self._resolved[key]

    def _fail(self, key: Key, error: Exception) -> None:
        users = isinstance(error, InputError)
        message = str(error) if users else f"{type(error).__name__}: {error}"
        self.failures.append(Failure(key, message, None if users else traceback.format_exc()))
        self._why_stale[key] = f"failed: {message}"
        self._resolved[key] = Unavailable(key, failed=True)
        self.store.record_failure(key, message)

    def _reuse_or_compute(self, key: Key) -> Manifest:
        stage = self.stages[key.asset]
        if key not in self.keys(key.asset):
            raise LookupError(f"{key} does not exist in this study")
        forced = self.scope.full and self.scope.covers(key)
        stored = self.store.manifest(key)
        reason = "a full run was asked for" if forced else self._staleness(key, stored)
        if stored and reason is None:
            return stored
        if self._dry and key.asset == INTAKE:
            self._why_stale[key] = str(reason)
            return self._compute(stage, key)  # Not committed: it only shows which partitions the change reaches.
        if not self._may_compute(key):
            self._why_stale[key] = str(reason)
            raise Unavailable(key, failed=False)
        with self.store.lock(key):
            latest = self.store.manifest(key)
            if not forced and latest and latest != stored and self._staleness(key, latest) is None:
                return latest  # Another run computed it while this one waited.
            started = perf_counter()
            manifest = self._compute(stage, key)
            self.store.commit(manifest)
        self._resolved[key] = manifest
        self.computed.append(key)
        seconds = perf_counter() - started
        with self._telling:
            self.observer.computed(self, manifest, seconds)
        return manifest

    def _may_compute(self, key: Key) -> bool:
        stage = self.stages[key.asset]
        reader = next((other for other in reversed(self._resolving.keys) if other != key), None)
        needed = reader is not None and reader.year is not None and self.scope.covers(reader)
        return not self._dry and (self.scope.covers(key) or stage.always or (stage.prerequisite and needed))

    def _compute(self, stage: Stage, key: Key) -> Manifest:
        self.report_progress(key, "")
        context = RecordedContext(self, key)
        for library in fingerprints.libraries():
            context.observe("library", library)
        output = stage.compute(context)
        manifest = Manifest(key, stage.code_version, [])
        self.store.write(manifest, output)
        manifest.reads = json.loads(json.dumps(context.reads))
        names = [path.relative_to(self.study.root).as_posix() for path in output.files]
        manifest.files = {name: self._files.of(name) for name in names}
        return manifest

    def _staleness(self, key: Key, stored: Manifest | None) -> str | None:
        """Why a partition must be computed, or None if it is current."""
        if stored is None:
            failure = self.store.last_failure(key)
            return f"failed last time: {failure}" if failure else "never computed"
        if stored.code_version != self.stages[key.asset].code_version:
            return "its code changed"
        # In the order read, so that nothing is computed for the sake of a read that would no longer happen.
        for read, value in stored.reads:
            if read[0] == "table" and Key(*read[1]) not in self.keys(read[1][0]):
                return f"{Key(*read[1])} no longer exists"
            try:
                if self.evaluate(read) != value:
                    return _describe_change(read)
            except Unavailable as unavailable:
                if not self._dry:
                    raise
                return f"waits for {unavailable.cause}"
        changed = [name for name, digest in stored.files.items() if self._files.of(name) != digest]
        return f"{changed[0]} was changed or removed" if changed else None

    def intake_is_current(self) -> bool:
        """Whether the files were read as they are now, so that the stages' partitions are known."""
        return self._staleness(Key(INTAKE), self.store.manifest(Key(INTAKE))) is None

    def is_current(self) -> bool:
        """Whether a run in this scope would compute nothing, from an engine made with `dry=True`."""
        if not self.intake_is_current():
            return False
        self._check_scope()
        # Most changes are to the settings file, which shows at once in what every run brings up to date.
        always = (self.store.manifest(Key(asset)) for asset, stage in self.stages.items() if stage.always)
        files = [(read, value) for stored in always if stored for read, value in stored.reads if read[0] == "file"]
        if self.scope == Scope() and any(self.evaluate(read) != value for read, value in files):
            return False
        return all(state.state == "current" for state in self.survey() if self.scope.covers(state.key))

    def status(self) -> list[PartitionState]:
        """The state of every partition, from an engine made with `dry=True`."""
        states = self.survey()
        if reason := self._why_stale.get(Key(INTAKE)):
            stored = self.store.manifest(Key(INTAKE))
            states[0] = PartitionState(Key(INTAKE), "stale" if stored else "missing", reason, stored)
        return states


def _is_shared(key: Key, size_bytes: int) -> bool:
    """Whether a table is worth keeping in memory: every stage reads the intake's, and small ones cost nothing."""
    return key.asset == INTAKE or size_bytes <= _SMALL_TABLE_BYTES


def _summary(state: PartitionState) -> list[object]:
    stored = state.manifest
    return [state.key, state.state, state.reason, stored and [stored.data_version, stored.code_version]]


def _describe_change(read: list[Any]) -> str:
    match read:
        case ["setting" | "section", path]:
            return f"the setting {'.'.join(path)} changed" if path else "the settings changed"
        case ["table", key, table, _]:
            return f"{table} changed" if key[0] == INTAKE else f"{Key(*key)} changed"
        case ["partitions", asset, _] | ["available", [asset, *_]]:
            return f"the partitions of {asset} changed"
        case ["code", _]:
            return "its code changed"
        case ["library", name]:
            return f"the library {name} changed"
        case ["inputs"]:
            return "a data file was added, changed or removed"
        case ["file" | "folder", name]:
            return f"{name} changed"
        case ["location"]:
            return "the study folder moved"
    return "partitions have changed since it was published"
