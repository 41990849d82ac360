"""Ex ante: forecasts against what simulated homes would do under the scenario weather, on many seeds.

Each study runs from its files, with the ex post method that the tournament favours. Errors are of the mean
over the event's hours.
"""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import polars as pl

from benchmarks.known_cuts import CUT, EVENTS, REAL_DATA, RealYear
from benchmarks.measure import Figure
from negawatt.assets.registry import stages_up_to
from negawatt.clock import is_weekend_type
from negawatt.resources.study import Study
from negawatt.settings.ex_ante import MonthlyWindow
from negawatt.simulation import battery, cpp, thermostat
from negawatt.simulation.demo import DEMO
from negawatt.simulation.forecast_inputs import add_forecast_inputs
from negawatt.workflows.in_memory import Run, Step

_ONE_SUMMER = cpp.PeakPricing(years=(2025,), pool=1500)
_WARM_MONTHS = range(4, 12)


@dataclass(frozen=True)
class Case:
    simulator: ModuleType
    plan: Any
    windows: tuple[tuple[int, int], ...]
    """That of past events, and then another."""
    seeds: int = 20
    method: str = "auto"


CASES = {
    "Thermostats": Case(
        thermostat, thermostat.Thermostats(participants=1000, pool=1500, lots="none"), ((16, 20), (17, 21))
    ),
    "The demo's homes": Case(cpp, replace(DEMO, years=(2025,), pool=1500), ((16, 21), (14, 19))),
    "Setbacks": Case(cpp, _ONE_SUMMER, ((14, 19), (17, 22))),
    "A share of the load": Case(cpp, replace(_ONE_SUMMER, response="share"), ((14, 19), (17, 22)), 6),
    "One-hour setbacks": Case(cpp, replace(_ONE_SUMMER, hours=(16, 17)), ((16, 17), (16, 21)), 6),
    "Batteries": Case(battery, battery.BatteryProgram(pool=900), ((18, 21), (16, 21)), 6, "battery"),
}


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    for name, case in CASES.items():
        yield from figures(name, pl.concat(trial(folder, case, seed) for seed in range(2 if quick else case.seeds)))
    if not REAL_DATA.is_dir():
        print(f"Skipped the real loads: {REAL_DATA} is absent.")
        return
    years = [("london-2013", 2013), *(("cambridge-buildings", year) for year in (2018, 2019, 2021, 2022))]
    for study, year in years[: 1 if quick else None]:
        yield from real_figures(f"{study}, {year}", RealYear.read(study, year), year)


def real_figures(name: str, loads: RealYear, year: int) -> Iterator[Figure]:
    """Cuts real loads on six hot afternoons, and forecasts the same share on each month's evenings, from 4 to 9 pm.

    A month's scenario is the mean of its three hottest other weekdays, or from November to March its coldest.
    """
    events, month = np.sort(loads.weekdays(hottest=True)[:EVENTS]), loads.dates.astype("M8[M]").astype(int) % 12 + 1
    severity = np.where(np.isin(month, range(4, 11)), 1, -1) * loads.temp_c.mean(axis=1)
    severity[events] = severity[is_weekend_type(loads.dates, "GB-ENG")] = np.nan
    days = np.array([np.argsort(np.where(month == each, -severity, np.nan))[:3] for each in range(1, 13)])
    weather = {
        "scenario": "1-in-2",
        "day_type": "Monthly peak",
        "lca": "A",
        "temp_c": loads.temp_c[days].mean(axis=1).ravel(),
    }
    weather |= {"month": np.arange(1, 13).repeat(24), "hour_ending": np.tile(np.arange(1, 25), 12)}
    enrollment = pl.DataFrame({"year": year + 1, "month": range(1, 13), "lca": "A", "customers": 100})
    with warnings.catch_warnings(action="ignore"):
        fit = loads.with_cut(events, slice(14, 18))[1]
        windows = {"event_window": "ra", "ra_windows": [{"hours": [16, 21]}]}
        months = fit.forecast(pl.DataFrame(weather), enrollment, **windows).months
    rows = months.filter(lca="All", level="program").sort("month")
    true_kw = CUT * np.nanmean(np.where(loads.kw == 0, np.nan, loads.kw)[:, days, 16:21], axis=(0, 2, 3))
    error_pct = 100 * (rows["impact_kw"].to_numpy() / true_kw - 1)
    yield Figure(f"{name}: July's error", error_pct[6], "%")
    yield Figure(f"{name}: the worst month", error_pct[np.abs(error_pct).argmax()], "%")
    yield Figure(
        f"{name}: intervals that hold the cut", pl.Series(true_kw).is_between(rows["p05"], rows["p95"]).sum(), "of 12"
    )


def trial(folder: Path, case: Case, seed: int) -> pl.DataFrame:
    """The program's forecast beside `true_kw`, for each month's 1-in-2 and 1-in-10 peak and each window."""
    study, plan = folder / "study", replace(case.plan, seed=seed)
    shutil.rmtree(study, ignore_errors=True)
    case.simulator.write_study(study, plan)
    with (study / "study.toml").open("a") as file:
        file.write('\n[ex_post]\nmethod = "matched_regression"\n[matching]\ndistance = "euclidean"\n')
    settings = Study.open(study).settings()
    add_forecast_inputs(study, "cpp", seed)
    weather_file, enrollment_file = (study / "data" / f"{n}.csv" for n in ("scenario_weather", "enrollment_forecast"))
    weather = pl.read_csv(weather_file.read_bytes()).filter(
        pl.col("scenario").str.starts_with("Utility"), day_type="Monthly peak"
    )
    weather.write_csv(weather_file)
    pl.read_csv(enrollment_file.read_bytes()).filter(year=pl.col("year").min()).write_csv(enrollment_file)
    steps = {name: Step(s.grain, s.compute, s.applies) for name, s in stages_up_to(["ex_ante_totals"]).items()}
    frames, known = [], {}
    for start, end in case.windows:
        ex_ante = settings.ex_ante.model_copy(update={"method": case.method, "event_window": [start, end]})
        ex_ante = ex_ante.model_copy(update={"ra_windows": [MonthlyWindow(hours=[start, end])]})
        with tempfile.TemporaryDirectory() as scratch:
            pipeline = Run(steps, settings.model_copy(update={"ex_ante": ex_ante}), study, Path(scratch))
            pipeline.outputs |= known
            summary = pipeline.output(pipeline.keys("ex_ante_totals")[0]).tables["ex_ante_summary"]
        known = {key: output for key, output in pipeline.outputs.items() if key.asset != "ex_ante_totals"}
        truth = case.simulator.true_forecast(plan, weather, (start, end))
        truth = truth.filter(pl.col("hour_ending").is_between(start + 1, end), lca="All")
        totals = summary.filter(*(pl.col(name) == "All" for name in settings.program.segments), level="program")
        rows = totals.join(truth.group_by("scenario", "month").agg(true_kw=pl.mean("impact_kw")), ["scenario", "month"])
        columns = ("scenario", "month", "month_without_events", "impact_kw", "se_kw", "p05", "p95", "true_kw")
        frames.append(rows.select(*columns, seed=seed, is_moved=(start, end) != case.windows[0]))
    return pl.concat(frames)


def figures(name: str, trials: pl.DataFrame) -> Iterator[Figure]:
    """July is the peak month. A month's error is its mean over seeds, as a share of July's true impact."""
    is_july = pl.col("month") == 7
    rows = trials.with_columns(
        error_pct=100
        * (pl.col("impact_kw") - pl.col("true_kw"))
        / pl.col("true_kw").filter(is_july).mean().over("is_moved"),
        covered_pct=100.0 * pl.col("true_kw").is_between("p05", "p95"),
    )
    past, error = rows.filter(~pl.col("is_moved")), pl.col("error_pct")
    by_month = past.group_by("month").agg(error.mean()).sort(error.abs(), descending=True)
    for label, value, limit in (
        ("July's error", past.filter(is_july)["error_pct"].mean(), 5),
        ("the worst month from April to November", by_month.filter(pl.col("month").is_in(_WARM_MONTHS))[0, 1], 10),
        ("the worst month", by_month[0, 1], 10),
        ("July's error in the other window", rows.filter("is_moved", is_july)["error_pct"].mean(), 10),
    ):
        yield Figure(f"{name}: {label}", value, "%", target=f"within {limit}%", met=abs(value) <= limit)
    yield Figure(
        f"{name}: July's root mean square error", past.filter(is_july).select((error**2).mean().sqrt()).item(), "%"
    )
    for label, these in (
        ("months with events", past.filter(~pl.col("month_without_events"))),
        ("months without", past.filter("month_without_events")),
        ("the other window", rows.filter("is_moved")),
    ):
        covered = these["covered_pct"].mean()
        yield Figure(f"{name}: 90% intervals, {label}", covered, "%", target="85% to 95%", met=85 <= covered <= 95)
