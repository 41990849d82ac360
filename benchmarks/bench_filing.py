"""What the public forecast gives away on simulated programs, and how honest the percentiles of a whole day are."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.measure import Figure, run_stages
from negawatt.methods.ex_post.registry import Choice
from negawatt.simulation import bip, cpp
from negawatt.simulation.forecast_inputs import FORECAST_YEARS, add_forecast_inputs
from negawatt.simulation.trials import Trial
from tests.forecast_attack import recovered_lcas

_REPORTS = "\n[reports]\nhtml = false\nex_post_workbook = false\nex_ante_workbook = false\n"
_DAY = {"notice": "All", "month": 8, "day_type": "Monthly peak", "scenario": "Utility 1-in-2", "level": "program"}


def run(folder: Path, quick: bool) -> Iterable[Figure]:
    yield from attack(folder, 1 if quick else 8)
    yield from whole_days(2 if quick else 20)


def attack(folder: Path, seeds: int) -> Iterator[Figure]:
    """Subtracts the years of the public total, and of the true one, for a program of 120 businesses."""
    found, withheld, years, departure = np.zeros(2), 0, 0, 0.0
    for seed in range(seeds):
        study = folder / str(seed)
        bip.simulate(study, participants=120, seed=seed)
        add_forecast_inputs(study, "bip", seed)
        settings = (
            (study / "study.toml").read_text().replace("[customer_regression]", "[customer_regression]\nsearch = false")
        )
        (study / "study.toml").write_text(settings.replace("[ex_ante]", "[ex_ante]\nmonths = [8]") + _REPORTS)
        run_stages(study, "ex_ante_impacts", "ex_ante_totals", "program_impacts", "customer_summaries", "reports")
        files = [study / f"reports/2025/{place}tables/ex_ante_summary.csv" for place in ("", "public/")]
        if not files[1].exists() or "All" not in pl.read_csv(files[1]).filter(notice="All")["lca"]:
            continue  # One business has over 15% of the whole program's load.
        true, public = (pl.read_csv(file).filter(**_DAY).sort("forecast_year", "lca") for file in files)
        lcas, totals = true.filter(pl.col("lca") != "All"), [each.filter(lca="All") for each in (public, true)]
        enrollment = lcas["customers"].round().to_numpy().reshape(totals[1].height, -1)
        hidden = {at for at, name in enumerate(lcas["lca"][: enrollment.shape[1]]) if name not in public["lca"]}
        withheld += len(hidden)
        for at, total in enumerate(totals):
            by_name = (
                recovered_lcas(total[f"{name}_mw"], enrollment[: total.height], lcas[f"{name}_kw"])
                for name in ("reference", "impact")
            )
            found[at] += len(set().union(*by_name) & hidden)
        years += totals[0].height
        ratios = totals[0]["impact_mw"] / totals[1]["impact_mw"].head(totals[0].height)
        departure = max([departure, *(ratios - 1).abs()])
    yield Figure(f"LCAs recovered within 10%, of {withheld} withheld", found[0], "", "from the true total", found[1])
    yield Figure("Forecast years with a public total", years, "", "forecast", seeds * FORECAST_YEARS)
    yield Figure("Largest gap between the public and the true total impact", 100 * departure, "%")


def whole_days(seeds: int) -> Iterator[Figure]:
    """Coverage and width of the 10th to 90th percentile of each event day's energy, beside the sums of the hours'."""
    days = []
    with threadpool_limits(1, "blas"):
        for seed in range(seeds):
            season = cpp.simulate_season(cpp.PeakPricing(400, 1600, seed, years=(2024,), days=60, lcas=2))
            results = Trial.of(season).solve(Choice("matched_regression", "euclidean", "shape"))
            own = results.daily().filter(pl.col("event") != "Average", lca="All")
            summed = results.hourly().filter(lca="All").group_by("event").agg(pl.col("p10", "p90").mean())
            true_kw = season.impact_kw.mean(axis=2).sum(axis=0) / own["customers"].to_numpy()
            days.append(own.with_columns(true_kw=true_kw).join(summed, "event", suffix="_summed"))
    rows = pl.concat(days)
    own, summed = (
        rows.select(covered=pl.col("true_kw").is_between(low, high).mean(), width=(high - low).mean()).row(0)
        for low, high in ((pl.col(f"p10{end}"), pl.col(f"p90{end}")) for end in ("", "_summed"))
    )
    yield Figure("Event days within their 80% interval", 100 * own[0], "%", "sums of the hours", 100 * summed[0])
    yield Figure("Width of that interval", own[1], "kW", "sums of the hours", summed[1])
