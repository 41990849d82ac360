"""Finds a study's input files."""

import os
from collections.abc import Sequence
from pathlib import Path

from negawatt.errors import InputError

SETTINGS_FILE = "study.toml"


def list_inputs(root: Path) -> list[str]:
    """Every file under `data/`, relative to the study and in name order, but for hidden and lock files."""
    names = []
    for folder, subfolders, files in os.walk(root / "data", followlinks=True):
        subfolders[:] = [name for name in subfolders if not _is_hidden(name)]
        names += [Path(folder, name).relative_to(root).as_posix() for name in files if not _is_hidden(name)]
    return sorted(names)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$"))


def in_folder(names: Sequence[str], folder: str) -> list[str]:
    """The files anywhere under `data/<folder>/`."""
    return [name for name in names if name.startswith(f"data/{folder}/")]


def single_file(names: Sequence[str], stem: str) -> str | None:
    """The one file `data/<stem>.*`, if there is one."""
    found = [name for name in names if name.lower().startswith(f"data/{stem}.")]
    if len(found) > 1:
        raise InputError(found[0], f"{found[1]} is also a {stem} file", "Keep only one of them in data/.")
    return found[0] if found else None
