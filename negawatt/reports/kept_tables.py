"""Leaves a year's workbooks and CSV files in place when all that they are made from is unchanged."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path

import polars as pl

from negawatt import fingerprints
from negawatt.atomic import write_text
from negawatt.reports.edition import Edition
from negawatt.workflows.context import Context

_ONLY_IN_THE_REPORT = {"author", "client", "date", "study_id"}


@dataclass(frozen=True)
class KeptTables:
    context: Context
    folder: Path
    recipe: str
    names: list[str]
    """The files that need not be written again: all of them, or none."""

    @classmethod
    def find(cls, context: Context, folder: Path, editions: Sequence[Edition]) -> "KeptTables":
        code = fingerprints.of_code("negawatt.reports.deliverables")
        recipe = fingerprints.of_value([code, fingerprints.libraries(), [_described(each) for each in editions]])
        record = _record(context)
        last = json.loads(record.read_text(encoding="utf-8")) if record.exists() and not context.full else {}
        is_same = last.get("recipe") == recipe and last["files"] == _digests(context, folder, list(last["files"]))
        return cls(context, folder, recipe, list(last["files"]) if is_same else [])

    def remember(self, written: list[str]) -> list[str]:
        """Notes the files that were written, and gives the name of the cache that holds the note."""
        context, record = self.context, _record(self.context)
        if not self.names:
            note = {"recipe": self.recipe, "files": _digests(context, self.folder, written)}
            write_text(json.dumps(note), record, context.scratch)
        return [record.parent.name]


def _record(context: Context) -> Path:
    return context.cache / f"tables-{context.year}" / "written.json"


def _digests(context: Context, folder: Path, names: list[str]) -> dict[str, str | None]:
    return {name: context.file_fingerprint((folder / name).relative_to(context.root).as_posix()) for name in names}


def _described(value: object) -> object:
    """An edition as JSON, with a fingerprint for each frame, and without what only the report shows."""
    if isinstance(value, pl.DataFrame):
        return fingerprints.of_frame(value)
    if isinstance(value, dict):
        return {name: _described(each) for name, each in value.items()}
    if not is_dataclass(value):
        return value
    parts = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Edition):
        parts |= {"texts": None, "options": value.options.model_dump(exclude=_ONLY_IN_THE_REPORT)}
    return _described(parts)
