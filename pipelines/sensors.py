"""The sensor that notices new files."""

import json
import time
from collections.abc import Sequence
from typing import Any

import dagster as dg

from negawatt import fingerprints
from negawatt.assets.registry import all_stages
from negawatt.errors import InputError
from negawatt.pipelines.discovery import expected_partitions
from negawatt.pipelines.partitions import sync_partitions
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.study import Study

_TICK_SECONDS = 5
# A sensor has a minute to answer. Past this, it leaves the fingerprinting to the run.
_MOST_BYTES_TO_FINGERPRINT = 10 * 2**30


def new_files_sensor(study: Study, job: dg.JobDefinition, covered: Sequence[Any] = ()) -> dg.SensorDefinition:
    """Launches `job`. Naming the `covered` jobs too makes Dagster show the sensor on their assets."""

    @dg.sensor(
        jobs=[job, *covered],
        minimum_interval_seconds=_TICK_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Adds new years and LCAs, and refreshes what is stale once the files have stopped changing.",
    )
    def new_files(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        try:
            return _why_wait(context, study) or dg.RunRequest(job_name=job.name)
        except InputError as error:
            return dg.SkipReason(str(error))
        except FileNotFoundError:
            return dg.SkipReason("The files are changing.")

    return new_files


def _why_wait(context: dg.SensorEvaluationContext, study: Study) -> dg.SkipReason | None:
    settings = study.settings().refresh
    files = {name: fingerprints.file_signature(study.root / name) for name in study.watched_files()}
    seen = fingerprints.of_value([files, [stage.code_version for stage in all_stages().values()]])
    cursor = json.loads(context.cursor or "{}")
    if cursor.get("seen") != seen:
        if not cursor:
            sync_partitions(context.instance, expected_partitions(study), remove=False)
        context.update_cursor(json.dumps(cursor | {"seen": seen, "since": time.time(), "handled": False}))
        return dg.SkipReason("The files have changed; waiting for them to settle.")
    if cursor["handled"]:
        return dg.SkipReason("No file has changed.")
    if time.time() - cursor["since"] < settings.settle_seconds:
        return dg.SkipReason("Waiting for the files to settle.")

    context.update_cursor(json.dumps(cursor | {"handled": True, "handled_at": time.time()}))
    sync_partitions(context.instance, expected_partitions(study), remove=False)
    if not settings.on_new_files:
        return dg.SkipReason("refresh.on_new_files is off.")
    changed_bytes = sum(
        size for size, _, changed_ns, _ in files.values() if changed_ns / 1e9 > cursor.get("handled_at", 0)
    )
    if changed_bytes <= _MOST_BYTES_TO_FINGERPRINT and _is_current(study):
        return dg.SkipReason("Nothing is stale.")
    return None


def _is_current(study: Study) -> bool:
    with Engine(study, all_stages(), dry=True) as engine:
        return engine.is_current()
