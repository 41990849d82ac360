"""Settlement: speed at 50,000 customers, and each rule's accuracy on the London trial."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Figure, copy_london, duckdb_floor, run_stages
from negawatt.settings.settlement import READY_RULES
from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.sql import attach


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    study, customers = folder / "study", 1000 if quick else 50_000
    write_study(study, PeakPricing(participants=customers, pool=0, years=(2024,), lcas=8, days=61, segments=()))
    floor = duckdb_floor(study)
    run_stages(study, "ami_loads", "weather_joins", "comparison_days")
    settings = (study / "study.toml").read_text()
    for rule in READY_RULES:
        (study / "study.toml").write_text(f'{settings}\n[settlement]\nbaselines = ["{rule}"]\n[settlement.rebate]\n')
        timed = run_stages(study, "payments")
        name = f"{rule}: {customers:,} customers, 9 events, with statements"
        yield Figure(name, timed.seconds, "s", "DuckDB scan", floor, "under 30 s", timed.seconds < 30, timed.peak_gib)
    shutil.rmtree(study)

    if london := copy_london(folder):
        with (london / "study.toml").open("a") as file:
            file.write(f"\n[settlement]\nbaselines = {list(READY_RULES)}\n")
        run_stages(london, "baseline_accuracy")
        with attach(london / "results.duckdb") as results:
            rows = results.sql("FROM baseline_accuracy WHERE day_type = 'All' AND level <> 'customer mean'").pl()
        for row in rows.rows(named=True):
            measures = ["mean_error_kw", "mean_abs_error_kw"]
            measures += ["real_kw", "paid_for_noise_kw", "unpaid_kw"] if row["level"] == "customer" else []
            for measure in measures:
                name = f"London, {row['rule']}, {row['days']} days, {row['level']}: {measure}"
                yield Figure(name, row[measure], "kW", "true load", row["true_kw"])
