"""Writes that a reader sees whole or not at all."""

import errno
import os
import time
import uuid
from pathlib import Path

import duckdb

from negawatt.errors import InputError

_WAITS_S = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)
_DISK_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)
# DuckDB, Polars, XlsxWriter and Dagster's SQLite each wrap the system's error in one of their own.
_DISK_WORDS = ("no space left", "disk is full", "not enough space", "disk quota", "file too large")
_DISK_WORDS += ("disk i/o error", "input/output error", "read-only file system")  # type: ignore[assignment]


def rename(source: Path, target: Path) -> Path:
    """Renames a file or folder over the target. On Windows a virus scanner may hold either for a moment."""
    for wait_s in _WAITS_S:
        try:
            return source.replace(target)
        except PermissionError:
            time.sleep(wait_s)
    try:
        return source.replace(target)
    except PermissionError as error:
        cause = "the system will not let it be replaced"
        raise InputError(str(target), cause, "Close the program that has it open.") from error


def replace_file(finished: Path, target: Path) -> None:
    """Syncs a finished file to disk, then renames it over the target."""
    with finished.open("rb+") as handle:
        os.fsync(handle.fileno())
    target.parent.mkdir(parents=True, exist_ok=True)
    rename(finished, target)
    if os.name == "posix":
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(text: str, target: Path, scratch: Path) -> None:
    """Writes text by way of a scratch folder on the same disk."""
    draft = scratch / uuid.uuid4().hex
    draft.write_text(text, encoding="utf-8")
    replace_file(draft, target)


def is_disk_failure(error: Exception) -> bool:
    """Whether the disk is full or failing, as opposed to one partition being at fault."""
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno in _DISK_ERRNOS
    return any(words in str(error).lower() for words in _DISK_WORDS)


def system_advice(error: Exception) -> str | None:
    """What to do about a failure of the disk, the network or the database, which stops a whole run.

    None for an error that may concern only one partition.
    """
    if is_disk_failure(error):
        return "Check the disk's free space and health, then run again."
    is_dask = type(error).__module__.startswith("distributed")
    if isinstance(error, ConnectionError | TimeoutError) or (is_dask and isinstance(error, OSError)):
        return "A connection was lost or timed out. Check the cluster or the network drive, then run again."
    if isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
        return "DuckDB could not use that file. Close any program that has it open, or run again with --full."
    return "Run again once that is put right." if isinstance(error, OSError) and error.errno is None else None
