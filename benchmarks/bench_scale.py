"""Cold and incremental runs of the whole product, at SmartRate's size and at a tenth of it."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet

from benchmarks.measure import NEGAWATT, Figure, Measured, duckdb_floor, measure
from benchmarks.workloads import write_smartrate

_CAP_GIB = 4


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    scale = 0.02 if quick else 1
    tenth, full = write_smartrate(folder / "tenth", scale / 10), write_smartrate(folder / "full", scale)
    small = _cold_run(tenth)
    yield Figure("Cold run, a tenth", small.seconds, "s", "floor", duckdb_floor(tenth), peak_gib=small.peak_gib)

    floor, cold = duckdb_floor(full), _cold_run(full)
    met = cold.seconds <= 12 * floor and cold.peak_gib <= _CAP_GIB
    yield Figure(
        "Cold run, full size", cold.seconds, "s", "floor", floor, f"12 times, {_CAP_GIB} GiB", met, cold.peak_gib
    )
    yield Figure(
        "Ten times the data",
        cold.seconds,
        "s",
        "a tenth",
        small.seconds,
        "11 times",
        cold.seconds <= 11 * small.seconds,
    )

    idle = min((measure([*NEGAWATT, "run", full]) for _ in range(3)), key=lambda each: each.seconds)
    yield Figure(
        "Nothing to do, full size",
        idle.seconds,
        "s",
        "cold run",
        cold.seconds,
        "under 3 s",
        idle.seconds < 3,
        idle.peak_gib,
    )
    correction = _restate_one_meter(full, "Greater Fresno")
    fixed = measure([*NEGAWATT, "run", full])
    met = fixed.seconds < cold.seconds / 3
    yield Figure("One LCA's correction", fixed.seconds, "s", "cold run", cold.seconds, "a third", met, fixed.peak_gib)
    correction.unlink()

    for path in full.glob("data/meters/*.parquet"):
        _sort_by_time(path)
    by_time = _cold_run(full)
    met = by_time.peak_gib <= _CAP_GIB
    yield Figure(
        "Cold run, rows in time order",
        by_time.seconds,
        "s",
        "floor",
        duckdb_floor(full),
        f"{_CAP_GIB} GiB",
        met,
        by_time.peak_gib,
    )


def _cold_run(study: Path) -> Measured:
    shutil.rmtree(study / ".negawatt", ignore_errors=True)
    return measure([*NEGAWATT, "run", study])


def _restate_one_meter(study: Path, lca: str) -> Path:
    customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
    meter_id = customers.filter(pl.col("lca") == lca, pl.col("enrolled_on") < "2024")["meter_id"][0]
    rows = pl.scan_parquet(study / "data/meters/2024-07.parquet").filter(meter_id=meter_id).collect()
    path = study / "data/meters/correction.parquet"
    rows.with_columns(pl.col("kwh") * 1.1).write_parquet(path)
    return path


def _sort_by_time(path: Path) -> None:
    """Rewrites a month of the simulator's hourly readings, whose ids are numbers, hour by hour."""
    readings = pl.scan_parquet(path)
    first, last, meters = (
        readings.select(pl.min("timestamp"), last=pl.max("timestamp"), meters=pl.max("meter_id")).collect().row(0)
    )
    hours = pl.datetime_range(first, last, "1h", eager=True)
    kwh = np.full((len(hours), int(meters) + 1), np.nan)
    cells = readings.select(
        hour=(pl.col("timestamp") - first).dt.total_hours(), meter=pl.col("meter_id").cast(int), kwh="kwh"
    )
    for batch in cells.collect_batches(chunk_size=2_000_000):
        kwh[batch["hour"].to_numpy(), batch["meter"].to_numpy()] = batch["kwh"].to_numpy()
    ids = pa.array([f"{number:0{len(meters)}}" for number in range(kwh.shape[1])])
    with pyarrow.parquet.ParquetWriter(path, pyarrow.parquet.read_schema(path)) as file:
        for hour, values in zip(hours.to_arrow(), kwh, strict=True):
            read = np.flatnonzero(~np.isnan(values))
            table = pa.table({"meter_id": ids.take(read), "timestamp": pa.repeat(hour, len(read)), "kwh": values[read]})
            file.write_table(table.cast(file.schema))
