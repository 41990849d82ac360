"""Finds a study's input files."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from negawatt.errors import InputError

SETTINGS_FILE = "study.toml"
TEXT_FOLDER = "text"
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", "__macosx")
_CORRECTED = (
    r"correct(ed|ions?)?|corr|fix(e[ds])?|rev(ised|isions?)?|restate(d|ments?)?|amend(ed|ments?)?|patch(e[ds])?"
)
_CORRECTED += r"|re(sen[dt]|issued?|run|do|pull|export)|adjust(ed|ments?)|replacements?|updates"
_SUPERSEDED = r"old|orig(inal)?|backup|bak|prelim(inary)?|provisional|draft|uncorrected|superseded"
_MONTHS = ("jan(uary)?", "feb(ruary)?", "mar(ch)?", "apr(il)?", "may", "june?", "july?", "aug(ust)?", "sep(t|tember)?")
_MONTHS += ("oct(ober)?", "nov(ember)?", "dec(ember)?")  # type: ignore[assignment]
_DATE_OR_VERSION = r"(19|20)\d\d([-_ ]?\d\d){0,2}|v\d+|\(\d+\)|to|" + "|".join(_MONTHS)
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


def precedence(name: str) -> tuple[int, list[str], str]:
    """Sorts files so that, where two overlap, the later one is right.

    A file named as a correction comes after all others, and one named as old before them. Otherwise names decide,
    less their extensions and with numbers in order of size: `july`, `july (2)`, `july (10)`.
    """
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    marks = [bool(re.fullmatch(_CORRECTED, word)) - bool(re.fullmatch(_SUPERSEDED, word)) for word in words]
    pieces = re.split(r"(\d+)", re.sub(r"(\.[A-Za-z]\w{1,7}){1,2}$", "", name))
    return sum(marks), [piece.zfill(30) if piece.isdigit() else piece for piece in pieces], name


def names_of_meter(file: str, stem: str | None = None) -> list[str]:
    """The ids that a file's name may stand for: `1001_2024-07-fix.csv` and `1001/2024-07.csv` may be meter 1001."""
    path = PurePosixPath(re.sub(r"(?i)\.gz$", "", file))
    names = [path.stem if stem is None else stem]
    suffix = rf"(?i)(^|[-_ .]+)({_DATE_OR_VERSION}|{_CORRECTED}|{_SUPERSEDED}|usage|intervals?|data)$"
    while names[-1] and (shorter := re.sub(suffix, "", names[-1])) != names[-1]:
        names.append(shorter)
    return names if names[-1] else [*(names[:-1] or [""]), *path.parts[2:-1][-1:]]


def as_pattern(file: str) -> str:
    """A file as `study.toml` names it, in `[meters.files."july.csv"]`."""
    return json.dumps(re.sub(r"^data/(meters/|weather/)?", "", file), ensure_ascii=False)


def in_folder(names: Sequence[str], folder: str) -> list[str]:
    """The data files anywhere under `data/<folder>/`, and any `data/<folder>.*`, in order of precedence."""
    places = (f"data/{folder}/", f"data/{folder}.")
    return sorted((name for name in names if name.lower().startswith(places) and not is_document(name)), key=precedence)


def single_file(names: Sequence[str], stem: str) -> str | None:
    """The one file `data/<stem>.*`, if there is one."""
    found = [name for name in names if name.lower().startswith(f"data/{stem}.") and not is_document(name)]
    if len(found) > 1:
        raise InputError(found[0], f"{found[1]} is also a {stem} file", "Keep only one of them in data/.")
    return found[0] if found else None


RESULTS_FILE = "results.duckdb"
