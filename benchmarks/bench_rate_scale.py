"""A cold run of a rate with 50,000 customers over two years, beside a scan of the same files."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import polars as pl

from benchmarks.measure import NEGAWATT, Figure, duckdb_floor, measure
from benchmarks.rate_trials import true_peak_kw
from negawatt.simulation.study_files import TRUTH_FILE
from negawatt.simulation.tou import TimeOfUse, write_study

_CAP_GIB = 8


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    """With two LCAs, since memory grows with the largest."""
    customers, study = 1000 if quick else 50_000, folder / "rate"
    write_study(study, TimeOfUse(participants=customers * 3 // 10, pool=customers * 7 // 10, homes="households"))
    cold = measure([*NEGAWATT, "run", study])
    name, met = f"Cold run, {customers:,} customers", cold.peak_gib <= _CAP_GIB
    yield Figure(name, cold.seconds, "s", "floor", duckdb_floor(study), f"{_CAP_GIB} GiB", met, cold.peak_gib)
    yield Figure("Its processor time", cold.cpu_seconds, "s")
    with duckdb.connect(study / "results.duckdb", read_only=True) as database:
        (impact_kw,) = database.sql("""
            SELECT impact_kw FROM rate_periods WHERE lca = 'All' AND care = 'All' AND months = 'All'
            AND day_type = 'Average weekday' AND period = 'Peak'""").fetchall()[0]
    truth = true_peak_kw(pl.read_csv(study / TRUTH_FILE).filter(lca="All")).filter(months="All")
    yield Figure("The year's peak impact", impact_kw, "kW", "truth", truth["true_kw"].item())
