"""What Dagster shows about a partition: row counts, a preview, its columns, a plot and its checks."""

import base64
import math
import re
from concurrent.futures import Future
from typing import Any

import dagster as dg
import polars as pl

from negawatt.dictionary import result_tables
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.pipelines.plots import start_event_day_png
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.store import Manifest
from negawatt.sql import identifier, literal, read_immutable
from negawatt.workflows.meter_hours import LOADS, read_meter_hours

_PREVIEW_ROWS = 10
_PLOTTED = "ex_post_hourly"
_MARKDOWN = re.compile(r"[\\`*_{}\[\]<>()#+!|&~:@]")


def start_plot(engine: Engine, manifest: Manifest) -> Future[bytes] | None:
    """A partition's plot, if it has one, drawn in the background."""
    stage = engine.stages[manifest.key.asset]
    if stage.main_table != _PLOTTED or _PLOTTED not in manifest.rows:
        return None
    return start_event_day_png(engine.store.read(manifest, _PLOTTED), engine.settings.program.segments)


def partition_metadata(engine: Engine, manifest: Manifest, plot: Future[bytes] | None = None) -> dict[str, Any]:
    """`plot` is what `start_plot` gave, if it has been called."""
    stage = engine.stages[manifest.key.asset]
    table = stage.main_table or stage.name
    metadata: dict[str, Any] = {"rows_by_table": dg.MetadataValue.json(manifest.rows)}
    if manifest.files:
        metadata["files"] = dg.MetadataValue.json(sorted(manifest.files))
    if table not in manifest.rows:
        return metadata
    preview = _preview(engine, manifest, table)
    metadata |= {
        "dagster/row_count": manifest.rows[table],
        "dagster/column_schema": _schema(table, preview),
        "preview": dg.MetadataValue.md(_markdown(preview)),
    }
    if plot := plot or start_plot(engine, manifest):
        image = base64.b64encode(plot.result()).decode()
        metadata["plot"] = dg.MetadataValue.md(f"![plot](data:image/png;base64,{image})")
    return metadata


def _preview(engine: Engine, manifest: Manifest, table: str) -> pl.DataFrame:
    """The first rows. A published table's columns come in the order of the dictionary, and its totals first."""
    path, program = engine.store.path(manifest), engine.settings.program
    if table == LOADS:
        return read_meter_hours([path], program.timezone, _PREVIEW_ROWS)
    with read_immutable(path) as database:
        rows = database.sql(f"FROM {identifier(table)}")
        if described := result_tables().get(table):
            stored = set(rows.columns)
            names = [each.name for each in described.columns_for(program.segments) if each.name in stored]
            totals = dict.fromkeys(program.segments, ALL) | {"event": AVERAGE}
            first = [f"{identifier(name)} <> {literal(value)}" for name, value in totals.items() if name in names]
            first += ["event_share = 0"] if "event_share" in names else []
            key = [identifier(name) for name in described.key_for(program.segments) if name in names]
            rows = rows.order(", ".join(first + key)).select(", ".join(map(identifier, names)))
        preview: pl.DataFrame = rows.limit(_PREVIEW_ROWS).pl()
    return preview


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


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _markdown(frame: pl.DataFrame) -> str:
    def cell(value: object) -> str:
        text = "" if value is None else _number(value) if isinstance(value, float) else str(value)
        return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))

    lines = [map(cell, frame.columns), ["---"] * frame.width, *(map(cell, row) for row in frame.rows())]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
