"""Sends shards of heavy work to a Dask cluster that shares the study's disk."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from negawatt import fingerprints
from negawatt.errors import InputError
from negawatt.resources.study import Study
from negawatt.settings.operations import ComputeSettings
from negawatt.version import VERSION
from negawatt.workflows.workers import Result, Shard, Workers

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_FLAG = "--scheduler"


class ClusterWorkers(Workers):
    """Dask workers. Shards are cut just as for a local run, so the results are the same to the last digit."""

    def __init__(self, settings: ComputeSettings, client: "Client") -> None:
        super().__init__(settings)
        self._client = client

    def map(self, function: Callable[[Shard], Result], shards: Iterable[Shard]) -> Iterator[Result]:
        threads = max(sum(self._client.nthreads().values()), 1)
        running: deque[Any] = deque()
        for shard in self._until_stopped(shards):
            if len(running) > threads:
                yield running.popleft().result()
            running.append(self._client.submit(_Task(function, shard), key=None, pure=False))
        while running:
            yield running.popleft().result()


class _Task:
    """Hides a shard from Dask, which would otherwise look inside it for tasks of its own."""

    def __init__(self, function: Callable[[Any], Any], shard: object) -> None:
        self._function, self._shard = function, shard
        self.__name__ = function.__module__.rpartition(".")[2]

    def __call__(self) -> Any:
        threadpool_limits(1, "blas")
        return self._function(self._shard)


@contextmanager
def open_workers(study: Study, scheduler: str | None) -> Iterator[Workers]:
    """The cluster at an address, once it is shown to be fit for the study; or this machine's threads."""
    settings = study.settings().compute
    if not scheduler:
        yield Workers(settings)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(_FLAG, "Dask is not installed", 'Install the extra: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = f"no Dask scheduler answers at {scheduler} ({error})"
        raise InputError(_FLAG, cause, "Check the address, and that `dask scheduler` is running.") from None
    with client:
        _check_workers(client, study)
        yield ClusterWorkers(settings, client)


def _check_workers(client: "Client", study: Study) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(_FLAG, "the scheduler has no workers", "Start some with `dask worker ADDRESS`.") from None
    expected, _ = describe_machine(study.root)
    for worker, found in client.run(describe_machine, study.root, on_error="return").items():
        build, sees_study = ("no usable negawatt", False) if isinstance(found, BaseException) else found
        if build != expected:
            cause = f"the worker {worker} has {build}, and this machine has {expected}"
            raise InputError(_FLAG, cause, "Install the same version on every worker, and restart them.")
        if not sees_study:
            cause = f"the worker {worker} cannot see {study.root}"
            raise InputError(_FLAG, cause, "Mount the study at the same path on every worker.")


def describe_machine(root: Path) -> tuple[str, bool]:
    """What a worker would compute with, and whether it sees the study."""
    import duckdb
    import polars

    code = fingerprints.of_package("negawatt.workflows")
    return (
        f"negawatt {VERSION} (code {code[:8]}, DuckDB {duckdb.__version__}, Polars {polars.__version__})",
        root.is_dir(),
    )
