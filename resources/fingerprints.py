"""Fingerprints of values, tables, files and code."""

import hashlib
import importlib.util
import json
import re
import time
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

_IMPORT = re.compile(r"^\s*from (negawatt[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_MAPPED_PACKAGES = ("pipelines", "assets", "resources")
# File times can be this coarse, so a younger file could change again without its time changing.
CLOCK_TICK_NS = 2_000_000_000


def of_value(value: object) -> str:
    """The fingerprint of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:24]


def of_frame(frame: pl.DataFrame) -> str:
    """The fingerprint of a table's columns, and of its rows in order."""
    digest = hashlib.sha256(str(frame.schema).encode())
    if not frame.is_empty():
        digest.update(frame.hash_rows().to_numpy().tobytes())
    return digest.hexdigest()[:24]


@cache
def of_code(module: str) -> str:
    """The fingerprint of a module and of all it imports from this package, so an upgrade needs no list."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (found := _source(name)):
            sources[name], imported = found
            waiting += imported
    return of_value(sources)


@cache
def _source(module: str) -> tuple[str, list[str]] | None:
    """A module's own fingerprint and the names it imports, found without importing it."""
    parts = module.split(".")[1:]
    root = _folder(f"negawatt.{parts.pop(0)}" if parts and parts[0] in _MAPPED_PACKAGES else "negawatt")
    base = root.joinpath(*parts)
    path = next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)
    if path is None:
        return None
    text = path.read_text(encoding="utf-8")
    imported = []
    for package, names in _IMPORT.findall(text):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\b[a-z_]\w*", names))]
    if "iter_modules(__path__)" in text and path.name == "__init__.py":
        imported += [f"{module}.{child.stem}" for child in sorted(base.glob("[a-z]*.py"))]
    templates = sorted(path.with_name("templates").glob("*.*"))
    return of_value([text, *(template.read_bytes().hex() for template in templates)]), imported


def source_files() -> list[Path]:
    """Every file of the installed package."""
    folders = [_folder("negawatt"), *(_folder(f"negawatt.{name}") for name in _MAPPED_PACKAGES)]
    return [path for folder in folders for path in folder.rglob("*.*") if path.suffix != ".pyc"]


@cache
def _folder(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    return Path(str(spec and spec.origin)).parent


class FileFingerprints:
    """SHA-256 of files, remembered for as long as a file's size, times and identity stay the same."""

    def __init__(self, root: Path, remembered: dict[str, Any]) -> None:
        self._root = root
        self._before = remembered
        self.remembered: dict[str, Any] = {}

    def of(self, name: str) -> str | None:
        """The fingerprint of a file named relative to the root, or None if it is absent."""
        path = self._root / name
        try:
            signature = file_signature(path)
        except FileNotFoundError:
            return None
        known = self.remembered.get(name) or self._before.get(name)
        if known and known[0] == signature:
            digest: str = known[1]
        else:
            with path.open("rb") as handle:
                digest = hashlib.file_digest(handle, "sha256").hexdigest()
        if time.time_ns() - signature[2] > CLOCK_TICK_NS:
            self.remembered[name] = [signature, digest]
        return digest


def file_signature(path: Path) -> list[int]:
    """What changes whenever a file is written."""
    stat = path.stat()
    return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]
