"""Finds a study's input files."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from negawatt.errors import InputError

SETTINGS_FILE = "study.toml"
TEXT_FOLDER = "text"
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", "__macosx")
_DOCUMENTS = (".md", ".pdf", ".doc", ".docx", ".rtf", ".png", ".jpg", ".xsl", ".xslt", ".xsd", ".ddy", ".stat")


def list_inputs(root: Path, under: str = "data") -> list[str]:
    """Every file under a folder, relative to the study and in name order, but for hidden and lock files."""
    names = []
    for folder, subfolders, files in os.walk(root / under, followlinks=True):
        subfolders[:] = [name for name in subfolders if not is_hidden(name)]
        names += [Path(folder, name).relative_to(root).as_posix() for name in files if not is_hidden(name)]
    return sorted(names)


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_FILES


def is_document(name: str) -> bool:
    """Whether a file is of a kind that travels with data, and holds none."""
    path = PurePosixPath(name.lower())
    return path.suffix in _DOCUMENTS or path.name.startswith("readme") or path.name == "_success"


def in_folder(names: Sequence[str], folder: str) -> list[str]:
    """The data files anywhere under `data/<folder>/`, and any `data/<folder>.*`."""
    places = (f"data/{folder}/", f"data/{folder}.")
    return [name for name in names if name.lower().startswith(places) and not is_document(name)]


def single_file(names: Sequence[str], stem: str) -> str | None:
    """The one file `data/<stem>.*`, if there is one."""
    found = [name for name in names if name.lower().startswith(f"data/{stem}.") and not is_document(name)]
    if len(found) > 1:
        raise InputError(found[0], f"{found[1]} is also a {stem} file", "Keep only one of them in data/.")
    return found[0] if found else None


RESULTS_FILE = "results.duckdb"
