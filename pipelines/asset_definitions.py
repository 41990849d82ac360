"""Makes a Dagster asset of each declaration in `assets/`."""

import warnings
from collections.abc import Iterator
from typing import Any

import dagster as dg

from negawatt import fingerprints
from negawatt.errors import InputError
from negawatt.pipelines.jobs import raise_failures
from negawatt.pipelines.metadata import declared_schema
from negawatt.pipelines.partitions import BY_GRAIN, all_keys, key_of, sync_partitions
from negawatt.pipelines.recording import EMPTY, DagsterRecorder
from negawatt.pipelines.study_resource import StudyResource
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Scope
from negawatt.resources.incremental.stage import Stage
from negawatt.workflows.steps import INTAKE, Key


def stage_asset(stage: Stage, io_manager_key: str | None = None) -> dg.AssetsDefinition:
    """Materializing a partition first brings up to date whatever it reads, so it never builds on stale input."""
    partitions = BY_GRAIN[stage.grain]
    schema = declared_schema(stage.main_table or stage.name)
    spec = dg.AssetSpec(
        stage.name,
        description=stage.description,
        group_name=stage.group,
        # Otherwise Dagster pairs a partition with those of the same year, and of the same LCA where both have one.
        deps=[
            dg.AssetDep(name, partition_mapping=dg.AllPartitionMapping() if name in stage.across_years else None)
            for name in stage.after
        ],
        partitions_def=partitions,
        code_version=stage.code_version,
        kinds={"duckdb"},
        metadata={"tables": ", ".join(stage.tables)} | ({"dagster/column_schema": schema} if schema else {}),
    )
    with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):  # Checks by partition.
        checks = [
            dg.AssetCheckSpec(name, asset=stage.name, description=description, partitions_def=partitions)
            for name, description in stage.checks.items()
        ]

    @dg.multi_asset(
        name=stage.name,
        specs=[spec.with_io_manager_key(io_manager_key) if io_manager_key else spec],
        check_specs=checks,
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def materialize(context: dg.AssetExecutionContext, study: StudyResource) -> Iterator[Any]:
        keys = [key_of(stage.name, each) for each in context.partition_keys] if partitions else [Key(stage.name)]
        recorder = DagsterRecorder(context.op_execution_context)
        try:
            with study.engine(Scope(), recorder) as engine:
                yield from _materialize(context, engine, recorder, keys)
            if stage.name == INTAKE and "dagster/backfill" in context.run.tags:
                _finish_what_is_current(recorder, engine)
        except InputError as error:
            raise dg.Failure(str(error)) from None

    return materialize


def _materialize(
    context: dg.AssetExecutionContext, engine: Engine, recorder: DagsterRecorder, keys: list[Key]
) -> Iterator[dg.MaterializeResult[None]]:
    asset = keys[0].asset
    sync_partitions(context.instance, engine.table(Key(INTAKE), "year_lcas").rows(), remove=True)
    to_compute = [key for key in keys if key in engine.keys(asset)]
    engine.bring_up_to_date(to_compute)
    recorder.catch_up(engine, before=asset)
    if not all(map(engine.current, to_compute)):
        recorder.record(engine, keys, again=True)
        raise_failures(context.op_execution_context, engine)
    for failure in engine.failures:
        context.log.warning("Went on without %s, which failed: %s", failure.key, failure.message)
    engine.sweep()

    versions = [manifest.data_version if manifest else EMPTY for manifest in map(engine.current, keys)]
    if context.selected_asset_keys and len(keys) > 1:
        # Dagster gives a whole range one data version, so each partition's own record follows.
        yield dg.MaterializeResult(asset_key=asset, data_version=dg.DataVersion(fingerprints.of_value(versions)))
        recorder.record(engine, keys, again=True)
    else:
        if context.selected_asset_keys:
            metadata = recorder.metadata(engine, keys[0])
            yield dg.MaterializeResult(asset_key=asset, metadata=metadata, data_version=dg.DataVersion(versions[0]))
        else:
            recorder.record(engine, [key for key in keys if key in engine.computed])
        recorder.record_checks(engine, keys, sorted(check.name for check in context.selected_asset_check_keys))


def _finish_what_is_current(recorder: DagsterRecorder, after: Engine) -> None:
    """A backfill waits half a minute between layers of the graph, so its first step answers for all that is current."""
    with Engine(after.study, after.stages, dry=True) as engine:
        engine.survey()
        for asset in engine.stages:
            if asset != INTAKE and engine.keys(asset):
                recorder.record(engine, all_keys(engine, asset), again=True)
