"""Makes a partitioned Dagster asset of each stage."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from negawatt.errors import InputError
from negawatt.pipelines.jobs import raise_failures
from negawatt.pipelines.metadata import declared_schema, partition_metadata
from negawatt.pipelines.partitions import BY_GRAIN, key_of
from negawatt.pipelines.recording import DagsterRecorder
from negawatt.pipelines.study_resource import StudyResource
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Scope, Unavailable
from negawatt.resources.incremental.stage import Stage
from negawatt.resources.store import Manifest
from negawatt.workflows.steps import Key


def stage_asset(stage: Stage) -> dg.AssetsDefinition:
    """Materializing a partition first brings up to date whatever it reads, so it never builds on stale input."""
    partitions = BY_GRAIN[stage.grain]
    schema = declared_schema(stage.main_table or stage.name)
    spec = dg.AssetSpec(
        stage.name,
        description=stage.description,
        group_name=stage.group,
        deps=stage.after,
        partitions_def=partitions,
        code_version=stage.code_version,
        kinds={"duckdb"},
        metadata={"dagster/column_schema": schema} if schema else {},
        skippable=True,
    )
    checks = [
        dg.AssetCheckSpec(name, asset=stage.name, description=description, partitions_def=partitions)
        for name, description in stage.checks.items()
    ]

    @dg.multi_asset(name=stage.name, specs=[spec], check_specs=checks, can_subset=True)
    def materialize(context: dg.AssetExecutionContext, study: StudyResource) -> Iterator[Any]:
        key = key_of(stage.name, context.partition_key if partitions else None)
        step = context.op_execution_context
        try:
            with study.engine(
                Scope(), DagsterRecorder(step, own=key if context.selected_asset_keys else None)
            ) as engine:
                manifest = _bring_up_to_date(step, engine, key)
                if context.selected_asset_keys:
                    yield _materialization(engine, key, manifest)
        except InputError as error:
            raise dg.Failure(str(error)) from None
        selected = {check.name for check in context.selected_asset_check_keys}
        for name, passed, message in manifest.checks if manifest else ():
            if name in selected:
                severity = dg.AssetCheckSeverity.WARN
                yield dg.AssetCheckResult(check_name=name, passed=passed, description=message, severity=severity)

    return materialize


def _bring_up_to_date(context: dg.OpExecutionContext, engine: Engine, key: Key) -> Manifest | None:
    if key not in engine.keys(key.asset):
        return None
    try:
        manifest = engine.require(key)
    except Unavailable:
        raise_failures(context, engine)
        raise
    for failure in engine.failures:
        context.log.warning("Went on without %s, which failed: %s", failure.key, failure.message)
    engine.sweep()
    return manifest


def _materialization(engine: Engine, key: Key, manifest: Manifest | None) -> dg.MaterializeResult[None]:
    """A partition with nothing in it still counts as done, so that a backfill over it finishes."""
    if manifest is None:
        note = "Nothing to compute: the study has no events, customers or settings that call for this partition."
        return dg.MaterializeResult(asset_key=key.asset, metadata={"note": note}, data_version=dg.DataVersion("empty"))
    metadata = partition_metadata(engine, manifest) | {"recomputed": key in engine.computed}
    return dg.MaterializeResult(
        asset_key=key.asset, metadata=metadata, data_version=dg.DataVersion(manifest.data_version)
    )
