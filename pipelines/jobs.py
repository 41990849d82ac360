"""The job that the command line, the sensor and the schedule share: compute what is stale, then publish."""

from collections.abc import Callable, Mapping
from typing import Any

import dagster as dg

from negawatt.errors import InputError
from negawatt.pipelines.event_log import connections_kept_open
from negawatt.pipelines.recording import DagsterRecorder
from negawatt.pipelines.refresh import Outcome
from negawatt.pipelines.study_resource import StudyResource, open_instance
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Observer, Scope
from negawatt.resources.incremental.stage import Stage
from negawatt.resources.study import Study

REFRESH = "refresh"


class RefreshConfig(dg.Config):
    """The flags of `negawatt run`."""

    year: int | None = None
    lca: str | None = None
    full: bool = False


def refresh_job(
    observer: Observer | None = None, finished: Callable[[Engine | Exception], None] = lambda result: None
) -> dg.JobDefinition:
    """One step for all assets. A Dagster run cannot mix kinds of partition, and each run takes seconds to start."""

    @dg.op(description="Materializes every stale partition, in order, and publishes the results.")
    def materialize_stale(context: dg.OpExecutionContext, config: RefreshConfig, study: StudyResource) -> None:
        try:
            recorder = DagsterRecorder(context, observer)
            with study.engine(Scope(config.year, config.lca, config.full), recorder) as engine:
                engine.refresh()
                recorder.catch_up(engine)  # What a limited run computed, or found current, outside its limits.
        except Exception as error:
            finished(error)
            if isinstance(error, InputError):
                raise dg.Failure(str(error)) from None
            raise
        finished(engine)
        raise_failures(context, engine)

    @dg.job(name=REFRESH, description="Brings the whole study up to date.", executor_def=dg.in_process_executor)
    def job() -> None:
        materialize_stale()

    return job


def asset_jobs(stages: Mapping[str, Stage]) -> list[Any]:
    """A job for the assets of each kind of partition. Unpartitioned assets join those that are by year."""
    grains = {"by_year": ("study", "year"), "by_year_and_lca": ("lca",)}
    return [
        dg.define_asset_job(job, names, description=f"Materializes the assets that are {job.replace('_', ' ')}.")
        for job, kinds in grains.items()
        if (names := [name for name, stage in stages.items() if stage.grain in kinds])
    ]


def raise_failures(context: dg.OpExecutionContext, engine: Engine) -> None:
    """Fails the step if any partition did, saying which and why."""
    for failure in engine.failures:
        context.log.error("%s failed: %s", failure.key, failure.details or failure.message)
    if engine.failures:
        raise dg.Failure("\n".join(f"{failure.key}: {failure.message}" for failure in engine.failures))


def run_refresh_job(study: Study, scope: Scope, observer: Observer, scheduler: str | None) -> Outcome:
    """Runs the job in this process, recorded in the study's Dagster instance."""
    results: list[Engine | Exception] = []
    with open_instance(study) as instance, connections_kept_open(instance):
        run = refresh_job(observer, results.append).execute_in_process(
            dg.RunConfig(
                ops={"materialize_stale": RefreshConfig(**vars(scope))},
                loggers={"console": {"config": {"log_level": "CRITICAL"}}},
            ),
            instance=instance,
            resources={
                "study": StudyResource(folder=str(study.root), scheduler=scheduler),
                "io_manager": dg.mem_io_manager,
            },
            raise_on_error=False,
        )
    if not results:
        raise KeyboardInterrupt
    if isinstance(engine := results[0], Exception):
        raise engine
    return Outcome(engine.computed, engine.failures, run.run_id)
