"""Makes Dagster's SQLite event log quick enough to record every partition and check of a run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
import sqlalchemy

_BUSY_SECONDS = 30
_INDEX = "index"


@contextmanager
def connections_kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """Dagster opens, syncs and closes its files, and compiles its SQL again, several times for each event."""
    storage: Any = instance.event_log_storage
    if type(storage).__name__ != "SqliteEventLogStorage":
        yield
        return
    engines: dict[str, sqlalchemy.Engine] = {}
    lock, own_connection = threading.RLock(), storage.run_connection

    @contextmanager
    def connect(shard: str = _INDEX) -> Iterator[sqlalchemy.Connection]:
        with lock:
            if shard not in engines:
                with own_connection(shard):  # This creates the tables.
                    url = storage.conn_string_for_shard(shard)
                engines[shard] = sqlalchemy.create_engine(url, connect_args={"timeout": _BUSY_SECONDS})
                sqlalchemy.event.listen(engines[shard], "connect", _sync_on_closing)
            with engines[shard].begin() as connection:
                yield connection

    storage.run_connection = storage.index_connection = connect
    try:
        yield
    finally:
        del storage.run_connection, storage.index_connection
        for engine in engines.values():
            engine.dispose()


def _sync_on_closing(connection: Any, record: object) -> None:
    """A power cut can then lose the last events, which the next run records again. It cannot damage the log."""
    connection.execute("PRAGMA synchronous = NORMAL")
