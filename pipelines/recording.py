"""Keeps Dagster's record of each partition, and of its checks, in step with the store."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future
from typing import Any, get_args

import dagster as dg

from negawatt import fingerprints
from negawatt.pipelines.discovery import used_stages
from negawatt.pipelines.metadata import partition_metadata, start_plot
from negawatt.pipelines.partitions import all_keys, is_upstream, partition_of, sync_partitions
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Observer
from negawatt.resources.incremental.stage import Stage
from negawatt.resources.store import Manifest
from negawatt.workflows.steps import INTAKE, Key

EMPTY = "empty"
"""The data version of a partition with nothing in it. It counts as done, so that it is not shown as missing."""

_DATA_VERSION = "dagster/data_version"
# A check counts only if it names its materialization. Dagster exports the evaluation, but not the type of that field.
_Target = get_args(dg.AssetCheckEvaluation.__annotations__["target_materialization_data"])[0]

Records = dict[str | None, dg.EventLogRecord]


class DagsterRecorder(Observer):
    """Records partitions one by one, which `MaterializeResult` and `AssetCheckResult` cannot do for a range.

    A partition is recorded when it is computed. It is recorded again when something upstream has changed and the store
    finds it current all the same, since Dagster would otherwise show it as stale. `own` is left to the step itself.
    """

    def __init__(self, context: dg.OpExecutionContext, also: Observer | None = None, own: Key | None = None) -> None:
        self._context = context
        self._also = also or Observer()
        self._own = own
        self._seconds: dict[Key, float] = {}
        self._plots: dict[Key, Future[bytes] | None] = {}
        self._latest: dict[str, Records] = {}
        self._stages: Mapping[str, Stage] = {}

    def progress(self, key: Key, message: str) -> None:
        self._also.progress(key, message)
        if message:
            self._context.log.info("%s: %s", key, message)

    def computed(self, engine: Engine, manifest: Manifest, seconds: float) -> None:
        self._also.computed(engine, manifest, seconds)
        self._seconds[manifest.key] = seconds
        self._plots[manifest.key] = start_plot(engine, manifest)

    def finished(self, engine: Engine, asset: str) -> None:
        if asset == INTAKE:
            sync_partitions(self._context.instance, engine.table(Key(INTAKE), "year_lcas").rows(), remove=True)
        if asset in self._used(engine):
            self.record(engine, [key for key in all_keys(engine, asset) if key != self._own])

    def catch_up(self, engine: Engine, before: str | None = None) -> None:
        """Records whatever else the run has found current or computed, as far as an asset."""
        for asset in engine.stages:
            if asset == before:
                break
            self.finished(engine, asset)

    def record(self, engine: Engine, keys: Sequence[Key], *, again: bool = False) -> None:
        """Records the current ones among some partitions of an asset, where Dagster is behind or `again` asks."""
        if not keys:
            return
        stage, recorded = self._stage(engine, keys[0].asset), []
        for key in keys:
            manifest = engine.current(key)
            if manifest is None and key in engine.keys(key.asset):
                continue
            last, versions = self._records(engine, key.asset).get(partition_of(key)), self._versions(engine, key)
            if again or key in self._seconds or not last or not versions.items() <= _tags(last).items():
                # Dagster looks for changes upstream among the events that follow these.
                pointers = {
                    f"dagster/input_event_pointer/{name}": str(
                        max((each.storage_id for each in self._records(engine, name).values()), default="NULL")
                    )
                    for name in stage.after
                }
                metadata, tags = self.metadata(engine, key), versions | pointers
                self._context.log_event(dg.AssetMaterialization(key.asset, None, metadata, partition_of(key), tags))
                recorded.append(key)
        if recorded:
            self.record_checks(engine, recorded, stage.checks)

    def record_checks(self, engine: Engine, keys: Sequence[Key], names: Collection[str]) -> None:
        """Records some checks of some partitions of an asset, each against its latest materialization."""
        self._latest.pop(keys[0].asset, None)
        for key in keys:
            last = self._records(engine, key.asset).get(partition_of(key))
            target = last and _Target(storage_id=last.storage_id, run_id=last.run_id, timestamp=last.timestamp)
            manifest = engine.current(key)
            outcomes = {name: (passed, message) for name, passed, message in (manifest.checks if manifest else ())}
            for name in names:
                passed, message = outcomes.get(name, (True, "There is nothing to check in this partition."))
                evaluation = dg.AssetCheckEvaluation(
                    asset_key=dg.AssetKey(key.asset),
                    check_name=name,
                    passed=passed,
                    severity=dg.AssetCheckSeverity.WARN,
                    description=message,
                    target_materialization_data=target,
                    partition=partition_of(key),
                )
                self._context.log_event(evaluation)  # type: ignore[arg-type]  # Accepted, though not in the signature.

    def metadata(self, engine: Engine, key: Key) -> dict[str, Any]:
        """What to show of a current partition. An unchanged one keeps its preview, which is slow to make."""
        if (manifest := engine.current(key)) is None:
            return {"note": "Nothing to compute: the study has no events, customers or settings that call for this."}
        last = self._records(engine, key.asset).get(partition_of(key))
        seconds = self._seconds.pop(key, None)
        if seconds is None and last and last.asset_materialization and _version(last) == manifest.data_version:
            shown = {name: value for name, value in last.asset_materialization.metadata.items() if name != "seconds"}
        else:
            shown = partition_metadata(engine, manifest, self._plots.pop(key, None))
        return shown | {"recomputed": seconds is not None} | ({} if seconds is None else {"seconds": round(seconds, 2)})

    def _used(self, engine: Engine) -> Mapping[str, Stage]:
        self._stages = self._stages or used_stages(engine)
        return self._stages

    def _stage(self, engine: Engine, asset: str) -> Stage:
        return self._used(engine).get(asset) or engine.stages[asset]

    def _versions(self, engine: Engine, key: Key) -> dict[str, str]:
        """The tags that Dagster gives a materialization of its own, and judges staleness by."""
        stage, manifest = self._stage(engine, key.asset), engine.current(key)
        tags = {
            _DATA_VERSION: manifest.data_version if manifest else EMPTY,
            "dagster/data_version_is_user_provided": "true",
            "dagster/code_version": stage.code_version,
        }
        for name in stage.after:
            records = self._records(engine, name)
            read = [each for each in all_keys(engine, name) if is_upstream(each, key, name in stage.across_years)]
            versions = [_version(records.get(partition_of(each))) for each in read]
            is_whole = engine.stages[name].grain == "study"
            tags[f"dagster/input_data_version/{name}"] = versions[0] if is_whole else fingerprints.of_value(versions)
        return tags

    def _records(self, engine: Engine, asset: str) -> Records:
        """The latest materialization of each of an asset's partitions."""
        if asset not in self._latest:
            waiting = {partition_of(key) for key in all_keys(engine, asset)}
            found: Records = {}
            while waiting:
                wanted = dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=list(filter(None, waiting)) or None)
                records = self._context.instance.fetch_materializations(wanted, limit=len(waiting)).records
                newest = {each.partition_key: each for each in reversed(records) if each.partition_key in waiting}
                found |= newest
                waiting = waiting - newest.keys() if newest else set()
            self._latest[asset] = found
        return self._latest[asset]


def _tags(record: dg.EventLogRecord) -> Mapping[str, str]:
    return (record.asset_materialization and record.asset_materialization.tags) or {}


def _version(record: dg.EventLogRecord | None) -> str:
    return _tags(record).get(_DATA_VERSION, "INITIAL") if record else "INITIAL"
