"""Writes that a reader sees whole or not at all."""

import errno
import os
import uuid
from pathlib import Path

import duckdb

from negawatt.errors import InputError


def replace_file(finished: Path, target: Path) -> None:
    """Syncs a finished file to disk, then renames it over the target."""
    with finished.open("rb+") as handle:
        os.fsync(handle.fileno())
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        finished.replace(target)
    except PermissionError as error:
        raise InputError(
            str(target), "the system will not let it be replaced", "Close the program that has it open."
        ) from error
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
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, None)
    if isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
        return True
    # Polars, XlsxWriter and Dagster's SQLite each wrap the system's error in one of their own.
    return any(words in str(error) for words in ("No space left", "disk is full", "disk I/O error", "File too large"))
