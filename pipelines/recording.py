"""Records what the engine computes as Dagster materializations and check results."""

import dagster as dg

from negawatt.pipelines.metadata import partition_metadata
from negawatt.pipelines.partitions import partition_of, sync_partitions
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Observer
from negawatt.resources.store import Manifest
from negawatt.workflows.steps import INTAKE, Key


class DagsterRecorder(Observer):
    """Logs each computed partition to the run, but for the one that the step itself reports."""

    def __init__(self, context: dg.OpExecutionContext, also: Observer | None = None, own: Key | None = None) -> None:
        self._context = context
        self._also = also or Observer()
        self._own = own

    def progress(self, key: Key, message: str) -> None:
        self._also.progress(key, message)
        if message:
            self._context.log.info("%s: %s", key, message)

    def computed(self, engine: Engine, manifest: Manifest, seconds: float) -> None:
        self._also.computed(engine, manifest, seconds)
        key = manifest.key
        if key.asset == INTAKE:
            sync_partitions(self._context.instance, engine.table(key, "year_lcas").rows(), remove=True)
        if key == self._own:
            return
        self._context.log_event(
            dg.AssetMaterialization(
                key.asset,
                partition=partition_of(key),
                metadata=partition_metadata(engine, manifest) | {"seconds": round(seconds, 2)},
                # With a code version but no input versions, Dagster would show a current partition as unsynced.
                tags={"dagster/data_version": manifest.data_version},
            )
        )
        for name, passed, message in manifest.checks:
            self._context.log_event(
                dg.AssetCheckEvaluation(  # type: ignore[arg-type]  # Accepted, though the signature omits it.
                    asset_key=dg.AssetKey(key.asset),
                    check_name=name,
                    passed=passed,
                    severity=dg.AssetCheckSeverity.WARN,
                    description=message,
                    partition=partition_of(key),
                )
            )
