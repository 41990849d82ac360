"""The study as a Dagster resource, and its Dagster instance."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from filelock import FileLock

from negawatt.assets.registry import all_stages
from negawatt.atomic import rename
from negawatt.resources.cluster import open_workers
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Observer, Scope
from negawatt.resources.study import Study


class StudyResource(dg.ConfigurableResource):  # type: ignore[type-arg]
    """The study that assets read and write."""

    folder: str
    scheduler: str | None = None
    """The address of a Dask scheduler to send the heavy work to."""

    @contextmanager
    def engine(self, scope: Scope, observer: Observer) -> Iterator[Engine]:
        study = Study.open(self.folder)
        with (
            open_workers(study, self.scheduler) as workers,
            Engine(study, all_stages(), scope, observer, workers=workers) as engine,
        ):
            yield engine


def open_instance(study: Study) -> dg.DagsterInstance:
    """The study's own Dagster instance, which the command line and the UI share."""
    home = study.dagster_home
    study.state.mkdir(exist_ok=True)
    with FileLock(study.state / "dagster.lock"):
        if not home.exists():
            # Made aside, because Dagster cannot open databases that a crash left half created.
            draft = home.with_name("dagster-draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            shutil.copy(Path(__file__).with_name("dagster.yaml"), draft)
            with dg.DagsterInstance.from_config(str(draft)) as instance:
                instance.all_instigator_state()
                instance.get_dynamic_partitions("lcas")
            rename(draft, home)
        return dg.DagsterInstance.from_config(str(home))
