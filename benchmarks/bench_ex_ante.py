"""Ex ante: how near one simulated year's model comes to the next year's truth, and the cost of a new forecast."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.measure import Figure, run_stages
from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.simulation.forecast_inputs import add_forecast_inputs
from negawatt.simulation.study_files import TRUTH_FILE
from negawatt.sql import attach

_EX_POST = '\n[ex_post]\nmethod = "matched_panel"\n[matching]\ndistance = "euclidean"\n'
_FORECAST = ("ex_ante_impacts", "ex_ante_reconciliation")


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    study = folder / "study"
    for seed in range(1 if quick else 8):
        shutil.rmtree(study, ignore_errors=True)
        write_study(study, PeakPricing(seed=seed))
        settings = (study / "study.toml").read_text() + _EX_POST
        (study / "study.toml").write_text(f"{settings}[ex_ante]\nmethod = 'temperature'\nbacktest = true\n")
        run_stages(study, "ex_ante_reconciliation")
        with attach(study / "results.duckdb") as results:
            tested = (
                results.sql("FROM ex_ante_backtest WHERE lca = 'All' AND event = 'Average'").pl().row(0, named=True)
            )
        truth = pl.read_csv(study / TRUTH_FILE).filter(program_year=tested["program_year"], lca="All", event_share=1)
        true_kw, true_reference_kw = (
            truth[name].dot(truth["customers"]) / truth["customers"].sum() for name in ("impact_kw", "reference_kw")
        )
        met = abs(tested["forecast_kw"] / true_kw - 1) <= 0.1
        yield Figure(
            f"Seed {seed}: next year's impact", tested["forecast_kw"], "kW", "truth", true_kw, "within 10%", met
        )
        yield Figure(
            f"Seed {seed}: its reference load", tested["forecast_reference_kw"], "kW", "truth", true_reference_kw
        )

    (study / "study.toml").write_text(settings)
    add_forecast_inputs(study, "cpp")
    shutil.rmtree(study / ".negawatt")
    whole = run_stages(study, *_FORECAST)
    forecast = study / "data" / "enrollment_forecast.csv"
    pl.read_csv(forecast.read_bytes()).with_columns(pl.col("customers") * 2).write_csv(forecast)
    again = run_stages(study, *_FORECAST)
    yield Figure(
        "A new enrollment forecast", again.seconds, "s", "from nothing", whole.seconds, peak_gib=again.peak_gib
    )
