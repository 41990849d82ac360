"""The intake of clean CSV and Parquet, beside a bare DuckDB read of the same file."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.measure import Figure, measure
from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.sql import literal

# Both print their own time, so that neither is charged for starting Python.
_BARE_READ = """
import sys, time, duckdb
started = time.perf_counter()
query = "SELECT count(DISTINCT meter_id), max(timestamp), sum(kwh) FROM query_table(?)"
duckdb.execute(query, [sys.argv[1]]).fetchall()
print(time.perf_counter() - started)
"""
_STAGES = """
import sys, time
from negawatt.assets.registry import all_stages
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.study import Study
stages = {name: all_stages()[name] for name in ("intake", "ami_loads", "unlisted_loads")}
started = time.perf_counter()
with Engine(Study.open(sys.argv[1]), stages) as engine:
    for name in stages:
        for key in engine.keys(name):
            engine.require(key)
        print(time.perf_counter() - started)
"""


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    study, meters = folder / "study", 2_000 if quick else 40_000
    write_study(study, PeakPricing(participants=meters // 6, pool=meters - meters // 6, years=(2024,), days=33))
    source = (study / "data/meters").rename(folder / "simulated")
    for extension in ("csv", "parquet"):
        for order, columns in (("meter", "meter_id, timestamp"), ("time", "timestamp, meter_id")):
            (study / "data/meters").mkdir()
            path = study / f"data/meters/readings.{extension}"
            readings = f"FROM {literal(str(source / '*.parquet'))} ORDER BY {columns}"
            with duckdb.connect(config={"memory_limit": "2GiB", "temp_directory": str(folder / "sort")}) as database:
                query = f"SELECT meter_id, timezone('America/Los_Angeles', timestamp) AS timestamp, kwh {readings}"
                (rows,) = database.execute(f"COPY ({query}) TO {literal(str(path))}").fetchall()[0]
            bare_s = min(float(measure([sys.executable, "-c", _BARE_READ, path]).output.split()[-1]) for _ in range(2))
            measured = measure([sys.executable, "-c", _STAGES, study])
            intake_s, stored_s, _ = map(float, measured.output.split())
            name = f"{rows / 1e6:.0f} million readings, {extension}, in {order} order"
            target = ("3 times", intake_s <= 3 * bare_s) if extension == "csv" else (None, None)
            yield Figure(f"Intake: {name}", intake_s, "s", "DuckDB read", bare_s, *target)
            yield Figure(
                f"Intake and ami_loads: {name}", stored_s, "s", "DuckDB read", bare_s, peak_gib=measured.peak_gib
            )
            shutil.rmtree(study / "data/meters")
            shutil.rmtree(study / ".negawatt")
