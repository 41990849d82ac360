"""DuckDB connections that stay offline, and quoting that keeps users' text as text."""

import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import duckdb

_OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
# Every file is written as a draft, and `replace_file` syncs it once it is whole.
_BOUNDED = _OFFLINE | {"memory_limit": "512MiB", "fsync_mode": "NONE"}

# With DuckDB's usual 256 kB, a file of a few small tables is mostly padding.
_SMALL_BLOCK_BYTES = 16384

_attaching = threading.Lock()
_readers: Counter[str] = Counter()


def create(path: Path, *, portable: bool = False, small_blocks: bool = False) -> duckdb.DuckDBPyConnection:
    """Starts a database file, which spills beside itself. A `portable` one also opens in older DuckDB versions."""
    config = _BOUNDED | ({"storage_compatibility_version": "v1.0.0"} if portable else {})
    database = duckdb.connect(
        path, config=config | ({"default_block_size": _SMALL_BLOCK_BYTES} if small_blocks else {})
    )
    database.execute("SET enable_progress_bar = false")
    return database


@contextmanager
def writable(path: Path) -> Iterator[Path]:
    """Where to write a database that is to end up at a path.

    DuckDB takes a `?` for the start of a URL's query, and misplaces its log. Such a file is made in a private
    temporary folder, and then moved.
    """
    if "?" not in str(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="negawatt-") as folder:
        yield Path(folder, path.name)
        shutil.move(Path(folder, path.name), path)


def _new_instance() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config=_BOUNDED | {"temp_directory": ""})


_shared_instance, _writing_instance = cache(_new_instance), cache(_new_instance)


def _alias(path: Path) -> str:
    return identifier(path.as_posix().encode().hex())


@contextmanager
def create_small(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """Starts a file of a few megabytes, which is written in less time than `create` takes to start a DuckDB."""
    name = _alias(path)
    with _writing_instance().cursor() as database:
        try:
            database.execute(f"ATTACH {literal(str(path))} AS {name} (BLOCK_SIZE {_SMALL_BLOCK_BYTES}); USE {name}")
            database.execute("SET enable_progress_bar = false")
            yield database
            database.execute(f"USE memory; DETACH {name}")
        except BaseException:
            _writing_instance.cache_clear()  # A failed write can leave it unusable.
            raise


@contextmanager
def read_immutable(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """Opens a file that never changes. Attaching it to a running DuckDB is ten times quicker than starting one."""
    name = _alias(path)
    with _attaching:
        database = _shared_instance().cursor()
        if not _readers[name]:
            database.execute(f"ATTACH {literal(str(path))} AS {name} (READ_ONLY)")
        _readers[name] += 1
    try:
        database.execute(f"USE {name}; SET enable_progress_bar = false")
        yield database
    finally:
        database.close()
        with _attaching:
            _readers[name] -= 1
            if not _readers[name]:
                del _readers[name]
                _shared_instance().execute(f"DETACH {name}")


def in_memory() -> duckdb.DuckDBPyConnection:
    """Starts a database with no file."""
    database = duckdb.connect(config=_OFFLINE)
    database.execute("SET enable_progress_bar = false")
    return database


def attach(path: Path) -> duckdb.DuckDBPyConnection:
    """Opens a file read-only, as it is now, even if this process has an earlier version of it open."""
    database = in_memory()
    database.execute(f"ATTACH {literal(str(path))} AS attached (READ_ONLY); USE attached")
    return database


def identifier(name: str) -> str:
    """A table or column name."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """A string, for the places where SQL takes no parameter."""
    return "'" + text.replace("'", "''") + "'"
