"""Dagster's entry point: the study named by NEGAWATT_STUDY, or else the demo."""

import os
import warnings

import dagster as dg

from negawatt.assets.registry import all_stages
from negawatt.pipelines.asset_definitions import stage_asset
from negawatt.pipelines.cli.commands.demo import DEMO_FOLDER, ensure_demo
from negawatt.pipelines.jobs import refresh_job
from negawatt.pipelines.schedules import monthly_schedule
from negawatt.pipelines.sensors import new_files_sensor
from negawatt.pipelines.study_resource import StudyResource
from negawatt.resources.study import Study


def study_definitions(study: Study, scheduler: str | None = None) -> dg.Definitions:
    job = refresh_job()
    with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):  # Checks by partition.
        assets = [stage_asset(stage) for stage in all_stages().values()]
    return dg.Definitions(
        assets=assets,
        jobs=[job],
        sensors=[new_files_sensor(study, job)],
        schedules=[monthly_schedule(study, job)],
        resources={
            "study": StudyResource(folder=str(study.root), scheduler=scheduler),
            "io_manager": dg.mem_io_manager,
        },
        # A step takes less time than starting a process for it would.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    folder = os.environ.get("NEGAWATT_STUDY")
    if not folder:
        ensure_demo(DEMO_FOLDER)
    return study_definitions(Study.open(folder or DEMO_FOLDER), os.environ.get("NEGAWATT_SCHEDULER"))
