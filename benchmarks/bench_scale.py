"""Cold and incremental runs of the whole product, at SmartRate's size and at a tenth of it, in 4 GiB."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet

from benchmarks.measure import NEGAWATT, Figure, Measured, duckdb_floor, measure, megabytes
from benchmarks.workloads import write_smartrate
from negawatt.simulation.forecast_inputs import add_forecast_inputs
from negawatt.sql import create, literal

_LIMIT_GIB = 4


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    scale = 0.02 if quick else 1
    tenth, full = write_smartrate(folder / "tenth", scale / 10), write_smartrate(folder / "full", scale)
    os.sync()  # Or the first run would wait for the simulator's files to reach the disk.
    small = _cold_run(tenth)
    yield _figure("Cold run, a tenth", small, "floor", duckdb_floor(tenth), 25)

    floor, cold = duckdb_floor(full), _cold_run(full)
    yield _figure("Cold run, full size", cold, "floor", floor, 8)
    yield _figure("Ten times the data", cold, "a tenth", small.seconds, 11)
    stored = megabytes(full / ".negawatt", full / "results.duckdb")
    yield Figure("Store and results, full size", stored, "MB", "input", megabytes(full / "data"))
    idle = min((_run(full) for _ in range(3)), key=lambda each: each.seconds)
    yield _figure("Nothing to do", idle, "cold run", cold.seconds)

    settings = (full / "study.toml").read_text()
    for name, line in (
        ("A new author", 'author = "Analysts"'),
        ("A new minimum for a public group", "min_customers = 150"),
    ):
        (full / "study.toml").write_text(f"{settings}[reports]\n{line}\n")
        yield _figure(name, _run(full), "cold run", cold.seconds, 0.1)
    correction = _restate_one_meter(full, "Greater Fresno")
    yield _figure("One LCA's correction", _run(full), "cold run", cold.seconds, 0.2)
    correction.unlink()

    (full / "study.toml").write_text(settings.partition("[ex_post]")[0])
    yield _figure("Cold run, full size, auto", _cold_run(full), "a fixed method", cold.seconds, 1.5)
    add_forecast_inputs(full, "cpp")
    edit = (full / "study.toml").read_text()
    (full / "study.toml").write_text(re.sub(r"(?m)^months = .*\n", "", edit))
    yield _figure("Adding a forecast of twelve months", _run(full), "cold run", cold.seconds)
    yield from _forecast_size(full / "results.duckdb", folder)

    (full / "study.toml").write_text(settings)
    for name in ("scenario_weather.csv", "enrollment_forecast.csv"):
        (full / "data" / name).unlink()
    for path in full.glob("data/meters/*.parquet"):
        _sort_by_time(path)
    yield _figure("Cold run, rows in time order", _cold_run(full), "floor", duckdb_floor(full))


def _figure(name: str, run: Measured, baseline_name: str, baseline_s: float, most_times: float | None = None) -> Figure:
    target, met = (f"{most_times:g} times", run.seconds <= most_times * baseline_s) if most_times else (None, None)
    return Figure(name, run.seconds, "s", baseline_name, baseline_s, target, met, run.peak_gib)


def _run(study: Path) -> Measured:
    return measure([*NEGAWATT, "run", study], _LIMIT_GIB)


def _cold_run(study: Path) -> Measured:
    for name in (".negawatt", "reports"):
        shutil.rmtree(study / name, ignore_errors=True)
    (study / "results.duckdb").unlink(missing_ok=True)
    return _run(study)


def _forecast_size(results: Path, folder: Path) -> Iterator[Figure]:
    """What `ex_ante_hourly` takes in a file of its own: as it is stored, and as a plain table."""
    sizes = []
    for name, tables in (("view", ["stored.ex_ante_days", "stored.ex_ante_curves"]), ("table", ["ex_ante_hourly"])):
        with create(folder / f"{name}.duckdb", portable=True) as database:
            database.execute(f"ATTACH {literal(str(results))} AS results (READ_ONLY)")
            for number, table in enumerate(tables):
                database.execute(f"CREATE TABLE copy_{number} AS FROM results.{table}")
            (rows,) = database.sql("SELECT count(*) FROM results.ex_ante_hourly").fetchall()[0]
        sizes.append(megabytes(folder / f"{name}.duckdb"))
    yield Figure(f"ex_ante_hourly, {rows:,} rows", sizes[0], "MB", "a plain table", sizes[1], "50 MB", sizes[0] <= 50)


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
