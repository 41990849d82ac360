"""Writes that a reader sees whole or not at all."""

import os
import uuid
from pathlib import Path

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
