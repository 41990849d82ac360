"""Brings a study up to date, or says what is stale. Dagster is imported only if there is something to compute."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Failure, Observer, PartitionState, Scope
from negawatt.resources.incremental.stamp import Stamp
from negawatt.resources.study import Study
from negawatt.workflows.steps import Key


@dataclass
class Outcome:
    computed: list[Key] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    run_id: str | None = None

    @property
    def exit_status(self) -> int:
        if not self.failures:
            return 0
        return 1 if any(failure.details for failure in self.failures) else 2


def refresh(study: Study, scope: Scope, observer: Observer, scheduler: str | None = None) -> Outcome:
    """Brings a study up to date in one Dagster run, or in none if it already is."""
    stamp = Stamp(study)
    if scope == Scope() and stamp.holds():
        return Outcome()

    from negawatt.assets.registry import all_stages

    with Engine(study, all_stages(), scope, dry=True) as engine:
        is_current = not scope.full and engine.is_current()
    if is_current:
        outcome = Outcome()
    else:
        _use_the_idle_core(engine)
        from negawatt.pipelines.jobs import run_refresh_job

        outcome = run_refresh_job(study, scope, observer, scheduler)
    if scope.year is None and scope.lca is None and not outcome.failures:
        stamp.write()
    return outcome


def _use_the_idle_core(engine: Engine) -> None:
    """Starts slow work that the run will need, and that can go on while Dagster is imported."""
    from negawatt.reports import drawing
    from negawatt.reports.chart_images import library_file
    from negawatt.reports.html_report import chart_library
    from negawatt.resources.results_file import empty_results

    drawing.warm_up()
    if engine.settings.reports.html and not any(engine.store.cache.glob(f"charts-*/{library_file()}")):
        chart_library()
    if not engine.study.results.exists():
        ThreadPoolExecutor(1).submit(empty_results, tuple(engine.settings.program.segments))


def status(study: Study) -> list[PartitionState]:
    """Each partition as current, stale or missing, and why. Nothing is changed."""
    from negawatt.assets.registry import all_stages

    with Engine(study, all_stages(), dry=True) as engine:
        return engine.status()
