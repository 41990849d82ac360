"""Fingerprints of values, tables, files and code."""

import hashlib
import importlib.util
import json
import os
import re
import sys
import time
import zoneinfo
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

_IMPORT = re.compile(r"^\s*from (negawatt[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_NAMED_MODULE = re.compile(r'"(negawatt(?:\.\w+)+)"')
_FOR_TYPE_CHECKERS = re.compile(r"^if TYPE_CHECKING:\n(?:[ ].*\n)+", re.MULTILINE)
_COMMENT_OR_STRING = re.compile(r"""(#.*|"{3}(?:\\.|[^\\])*?"{3}|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""")
_MAPPED_PACKAGES = ("pipelines", "assets", "resources")
# Besides code, results rest on these: calendars, zone rules, and Polars, whose hashes hold within one version.
_LIBRARIES = ("holidays", "tzdata", "polars", "duckdb", "numpy", "scipy", "statsmodels")
# File times can be this coarse, so a younger file could change again without its time changing.
CLOCK_TICK_NS = 2_000_000_000
_TICKS_FROM_1601_TO_1970 = 116_444_736_000_000_000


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
    """The fingerprint of a module and of all it imports from this package, so an upgrade needs no list.

    Comments and docstrings are no part of it, nor is what only type checkers import.
    """
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (found := _source(name)):
            sources[name], imported = found
            waiting += imported
    return of_value(sources)


@cache
def libraries() -> dict[str, str]:
    """The version of each library that a stored result depends on, and of the system's time zone rules."""
    from importlib import metadata

    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "absent"
    # Python prefers the system's rules to the package's.
    listings = (Path(folder, name) for folder in zoneinfo.TZPATH for name in ("tzdata.zi", "+VERSION"))
    rules = next((path.read_bytes()[:40].partition(b"\n")[0] for path in listings if path.is_file()), b"")
    return versions | {"tzdata": f"{versions['tzdata']} {rules.decode('ascii', 'ignore')}".strip()}


def of_package(package: str) -> str:
    """The fingerprint of every module under a package, and of all that they import."""
    folder = _folder(package)
    names = sorted(".".join(path.relative_to(folder).with_suffix("").parts) for path in folder.rglob("[a-z]*.py"))
    return of_value([of_code(f"{package}.{name}") for name in names])


@cache
def _source(module: str) -> tuple[str, list[str]] | None:
    """A module's own fingerprint and the names it imports, found without importing it."""
    parts = module.split(".")[1:]
    if not parts:
        return None  # The package itself only names the API.
    root = _folder(f"negawatt.{parts.pop(0)}" if parts[0] in _MAPPED_PACKAGES else "negawatt")
    base = root.joinpath(*parts)
    path = next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)
    if path is None:
        return None
    text = path.read_text(encoding="utf-8")
    code = _FOR_TYPE_CHECKERS.sub("", without_comments(text))
    imported = _NAMED_MODULE.findall(code)
    for package, names in _IMPORT.findall(code):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\b[a-z_]\w*", names))]
    if "iter_modules(__path__)" in code and path.name == "__init__.py":
        imported += [f"{module}.{child.stem}" for child in sorted(base.glob("[a-z]*.py"))]
    templates = sorted(path.with_name("templates").glob("*.*"))
    return of_value([code, *(template.read_bytes().hex() for template in templates)]), imported


def without_comments(source: str) -> str:
    """Python source less its comments, docstrings and blank lines. Parsing it would add a second to every run."""
    *pieces, last = _COMMENT_OR_STRING.split(source)
    kept, code, depth = [], "\n", 0
    for before, token in zip(pieces[::2], pieces[1::2], strict=True):
        code += before
        depth += sum(map(before.count, "([{")) - sum(map(before.count, ")]}"))
        is_docstring = token.startswith('"""') and not depth and code.rstrip(" ").endswith("\n")
        if not (is_docstring or token.startswith("#")):
            kept += [re.sub(r"\s*\n", "\n", code), token]
            code = ""
    return "".join([*kept, re.sub(r"\s*\n", "\n", code + last)]).lstrip()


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
    return [stat.st_size, stat.st_mtime_ns, _changed_at_ns(path, stat), stat.st_ino]


def _changed_at_ns(path: Path, stat: os.stat_result) -> int:
    """When a file last changed. Unlike its modified time, a copy cannot set this back.

    On Windows `st_ctime` is when the file was created, so the system is asked. Where it cannot say, as on FAT, the
    answer is now, and the file is read again.
    """
    if not _is_windows():
        return stat.st_ctime_ns
    if path.is_dir():
        return stat.st_mtime_ns
    return _windows_change_time_ns(path) or time.time_ns()


def _is_windows() -> bool:
    return sys.platform == "win32"


def _windows_change_time_ns(path: Path) -> int | None:
    """`ChangeTime`, the fourth field of the file's FILE_BASIC_INFO."""
    if sys.platform != "win32":
        return None
    import ctypes
    import msvcrt

    fields = (ctypes.c_int64 * 5)()
    try:
        with path.open("rb") as handle:
            native = ctypes.c_void_p(msvcrt.get_osfhandle(handle.fileno()))
            ctypes.windll.kernel32.GetFileInformationByHandleEx(native, 0, fields, ctypes.sizeof(fields))
    except PermissionError:
        return None
    return (fields[3] - _TICKS_FROM_1601_TO_1970) * 100 if fields[3] else None
