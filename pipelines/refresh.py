"""Runs a refresh from the command line. Dagster is imported only if there is something to compute."""

from dataclasses import dataclass, field

from negawatt.assets.registry import all_stages
from negawatt.resources.engine import Engine, Failure, Observer, Scope
from negawatt.resources.stage import Key
from negawatt.resources.study import Study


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
    with Engine(study, all_stages(), scope, dry=True) as engine:
        if not scope.full and engine.is_current():
            return Outcome()

    from negawatt.pipelines.jobs import run_refresh_job

    return run_refresh_job(study, scope, observer, scheduler)
