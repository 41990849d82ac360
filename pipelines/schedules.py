"""The monthly refresh."""

import dagster as dg

from negawatt.resources.study import Study


def monthly_schedule(study: Study, job: dg.JobDefinition) -> dg.ScheduleDefinition:
    settings = study.settings()

    @dg.schedule(
        cron_schedule=settings.refresh.schedule,
        job=job,
        execution_timezone=settings.program.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Refreshes what is stale and publishes the results, as refresh.schedule says.",
    )
    def monthly_refresh() -> dg.RunRequest:
        return dg.RunRequest()

    return monthly_refresh
