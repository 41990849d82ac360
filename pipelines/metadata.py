"""What Dagster shows about a partition: row counts, a preview, its columns, a plot and its checks."""

import base64
import re
from typing import Any

import dagster as dg
import polars as pl

from negawatt.dictionary import result_tables
from negawatt.pipelines.plots import event_day_png
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.store import Manifest
from negawatt.sql import identifier, read_immutable

_PREVIEW_ROWS = 10
_MARKDOWN = re.compile(r"[\\`*_{}\[\]<>()#+!|&~:@]")


def partition_metadata(engine: Engine, manifest: Manifest) -> dict[str, Any]:
    stage = engine.stages[manifest.key.asset]
    table = stage.main_table or stage.name
    metadata: dict[str, Any] = {"rows_by_table": dg.MetadataValue.json(manifest.rows)}
    if manifest.files:
        metadata["files"] = dg.MetadataValue.json(sorted(manifest.files))
    if table not in manifest.rows:
        return metadata
    with read_immutable(engine.store.path(manifest)) as database:
        preview = database.sql(f"FROM {identifier(table)} LIMIT {_PREVIEW_ROWS}").pl()
    metadata |= {
        "dagster/row_count": manifest.rows[table],
        "dagster/column_schema": _schema(table, preview),
        "preview": dg.MetadataValue.md(_markdown(preview)),
    }
    segments = engine.settings.program.segments
    if table == "ex_post_hourly" and (image := event_day_png(engine.store.read(manifest, table), segments)):
        metadata["plot"] = dg.MetadataValue.md(f"![plot](data:image/png;base64,{base64.b64encode(image).decode()})")
    return metadata


def declared_schema(table: str) -> dg.TableSchema | None:
    """The columns of a published table, known before anything is computed."""
    if described := result_tables().get(table):
        return dg.TableSchema(
            [dg.TableColumn(each.name, each.sql_type, each.description) for each in described.columns]
        )
    return None


def _schema(table: str, preview: pl.DataFrame) -> dg.TableSchema:
    declared = declared_schema(table)
    descriptions = {column.name: column.description for column in declared.columns} if declared else {}
    return dg.TableSchema(
        [dg.TableColumn(name, str(kind), descriptions.get(name)) for name, kind in preview.schema.items()]
    )


def _markdown(frame: pl.DataFrame) -> str:
    def cell(value: object) -> str:
        text = "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
        return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))

    lines = [map(cell, frame.columns), ["---"] * frame.width, *(map(cell, row) for row in frame.rows())]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
