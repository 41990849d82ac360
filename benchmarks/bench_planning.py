"""Whether planned errors match those of real pilots, and how well targeting finds the customers who deliver."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.known_cuts import REAL_DATA, RealYear
from benchmarks.measure import NEGAWATT, Figure, copy_london, measure
from negawatt.resources.study import Study
from negawatt.simulation import cpp, thermostat
from negawatt.simulation.trials import estimate_by_lots
from negawatt.workflows.in_memory import Run
from negawatt.workflows.planning.pilots import Planner, open_year
from negawatt.workflows.planning.targeting import target_customers
from negawatt.workflows.sequences import EX_POST
from negawatt.workflows.steps import Key

PILOTS, SEEDS = 80, 5
_PRICING = cpp.PeakPricing(800, 1600, years=(2025,), lcas=2, segments=())
_THERMOSTATS = thermostat.Thermostats(800, 1600, lcas=2, lots="none")
PROGRAMS = {
    "peak pricing": (cpp, _PRICING),
    "peak pricing, no pool": (cpp, replace(_PRICING, pool=0)),
    "thermostats": (thermostat, _THERMOSTATS),
    "thermostats, rotating holdouts": (thermostat, replace(_THERMOSTATS, participants=1200, pool=0, lots="rotating")),
    "peak pricing, no effect": (cpp, replace(_PRICING, effect=0)),
    "peak pricing, no pool, no effect": (cpp, replace(_PRICING, pool=0, effect=0)),
    "thermostats, no effect": (thermostat, replace(_THERMOSTATS, effect=0)),
}


def run(folder: Path, quick: bool) -> Iterable[Figure]:
    yield from simulated_pilots(folder, 4 if quick else PILOTS)
    yield from london_pilots(folder, 4 if quick else PILOTS)
    for name in PROGRAMS:
        yield from targeting(folder, name, range(1 if quick else SEEDS))
    measure([*NEGAWATT, "demo", folder / "demo"])
    scan = measure([*NEGAWATT, "check", folder / "demo"]).seconds
    planned = measure([*NEGAWATT, "plan", folder / "demo", "--participants", 500])
    yield Figure("plan on the demo", planned.seconds, "s", "check", scan, peak_gib=planned.peak_gib)


def _planner(folder: Path, scratch: str, hours: tuple[int, int]) -> Planner:
    (folder / "data/events.csv").unlink()
    study = Study.open(folder)
    return Planner(open_year(study.root, study.settings(), Path(scratch)), hours, 0.8, 0.9)


def _scatter_kw(seasons: Iterable) -> float:
    rows = pl.concat(map(estimate_by_lots, seasons)).filter(pl.col("hour_ending").is_null(), lca="All", event="Average")
    return float(np.sqrt(((rows["impact_kw"] - rows["true_kw"]) ** 2).mean()))


def simulated_pilots(folder: Path, pilots: int) -> Iterator[Figure]:
    """Planned from one summer with no program. Each pilot then has new homes, new weather and a real effect."""
    pilot = thermostat.Thermostats(300, lcas=1, days=60, events=6, lots="fixed")
    thermostat.write_study(folder / "before", replace(pilot, participants=1200, effect=0, seed=pilots))
    with tempfile.TemporaryDirectory() as scratch:
        planned_kw = _planner(folder / "before", scratch, (16, 20)).design(200, 100, 6).se_kw
    scatter_kw = _scatter_kw(thermostat.simulate_season(replace(pilot, seed=seed)) for seed in range(pilots))
    yield Figure("simulated pilots: planned error", planned_kw, "kW", "scatter of the pilots", scatter_kw)


def london_pilots(folder: Path, pilots: int) -> Iterator[Figure]:
    """Flat-rate homes drawn at random, with a known cut on the days that the plan took for its false events."""
    if (study := copy_london(folder)) is None or not REAL_DATA.is_dir():
        return
    customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
    customers.filter(pl.col("enrolled_on").is_null()).write_csv(study / "data/customers.csv")
    with tempfile.TemporaryDirectory() as scratch:
        planner = _planner(study, scratch, (17, 21))
    design, year = planner.false_events(6).design, RealYear.read("london-2013", 2013)
    days = np.searchsorted(year.dates, design.dates[design.slots[:, 0]])

    def drawn(seed: int):
        homes = np.random.default_rng([seed, 1]).permutation(len(year.kw))[:120]
        season = replace(year, kw=year.kw[homes]).split(days, slice(17, 21), 0.5, seed)
        return replace(season, customers=season.customers.with_columns(lot=pl.col("enrolled_on").is_null() * 1))

    scatter_kw = _scatter_kw(map(drawn, range(pilots)))
    yield Figure("London: planned error", planner.design(60, 60, 6).se_kw, "kW", "scatter of the draws", scatter_kw)


def targeting(folder: Path, name: str, seeds: range) -> Iterator[Figure]:
    simulator, plan = PROGRAMS[name]
    found = pl.DataFrame([_top_fifth(folder / "study", simulator, replace(plan, seed=seed)) for seed in seeds])
    mean = found.mean().row(0, named=True)
    if plan.effect:
        yield Figure(f"{name}: the top fifth delivers", mean["true"], "kW", "the true top fifth", mean["best"])
        yield Figure(f"{name}: the largest fifth delivers", mean["largest"], "kW", "the true top fifth", mean["best"])
        yield Figure(f"{name}: expected of the top fifth", mean["expected"], "kW", "its truth", mean["true"])
    yield Figure(f"{name}: held-out gain of the top fifth", mean["gain"], "kW", "true gain", mean["true_gain"] or None)
    yield Figure(f"{name}: gains beyond two standard errors", found["is_gain"].sum(), f"of {len(seeds)}")


def _top_fifth(folder: Path, simulator, plan) -> dict[str, float]:
    """Means in kW a participant. A participant's truth is its mean impact in the events in which it was called."""
    simulator.write_study(folder, plan)
    with (folder / "study.toml").open("a") as file:
        file.write("\n[targeting]\n")
    study, season = Study.open(folder), simulator.simulate_season(plan)
    with tempfile.TemporaryDirectory() as scratch:
        workflows = Run(EX_POST, study.settings(), study.root, Path(scratch))
        tables = target_customers(workflows.context(Key("targeting", 2025))).tables
    shutil.rmtree(folder)
    truth = season.customers.select("meter_id", total_kw=season.impact_kw[..., plan.window].mean(axis=2).sum(axis=1))
    rows = tables["targeting"].filter(pl.col("events") > 0).join(truth, "meter_id")
    rows, count = rows.with_columns(true_kw=pl.col("total_kw") / pl.col("events")), rows.height // 5
    ours, best, largest = (rows.top_k(count, by=each) for each in ("expected_impact_kw", "true_kw", "load_kw"))
    point = tables["targeting_curve"].filter(share=0.2).row(0, named=True)
    gain_mw = point["targeted_mw"] - point["random_mw"]
    return {
        "true": ours["true_kw"].mean(),
        "expected": ours["expected_impact_kw"].mean(),
        "best": best["true_kw"].mean(),
        "largest": largest["true_kw"].mean(),
        "gain": 1000 * gain_mw / point["customers"],
        "true_gain": ours["true_kw"].mean() - rows["true_kw"].mean(),
        "is_gain": gain_mw > 2 * point["over_random_se_mw"],
    }
