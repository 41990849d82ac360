"""Dagster's entry point: the study named by NEGAWATT_STUDY, or else the demo."""

import os
from pathlib import Path

import dagster as dg

from negawatt.pipelines.asset_definitions import stage_asset
from negawatt.pipelines.cli.commands.demo import DEMO_FOLDER, ensure_demo
from negawatt.pipelines.discovery import study_stages
from negawatt.pipelines.jobs import asset_jobs, refresh_job
from negawatt.pipelines.schedules import monthly_schedule
from negawatt.pipelines.sensors import new_files_sensor
from negawatt.pipelines.study_resource import StudyResource
from negawatt.pipelines.table_loader import TABLE_LOADER, TableLoader
from negawatt.resources.study import Study


def study_definitions(study: Study | str | os.PathLike[str], scheduler: str | None = None) -> dg.Definitions:
    """The assets that a study uses, with its jobs, sensor and schedule. Merge them with definitions of your own."""
    study = study if isinstance(study, Study) else Study.open(Path(study))
    stages, resource = study_stages(study), StudyResource(folder=str(study.root), scheduler=scheduler)
    refresh, by_partition = refresh_job(), asset_jobs(stages)
    return dg.Definitions(
        assets=[stage_asset(stage, TABLE_LOADER) for stage in stages.values()],
        jobs=[refresh, *by_partition],
        sensors=[new_files_sensor(study, refresh, by_partition)],
        schedules=[monthly_schedule(study, refresh)],
        resources={"study": resource, TABLE_LOADER: TableLoader(study=resource)},
        # A step takes less time than starting a process for it would.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    folder = os.environ.get("NEGAWATT_STUDY")
    if not folder:
        ensure_demo(DEMO_FOLDER)
    return study_definitions(Study.open(folder or DEMO_FOLDER), os.environ.get("NEGAWATT_SCHEDULER"))
