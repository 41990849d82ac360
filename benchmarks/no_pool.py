"""What `auto` does with no control pool: on real loads with a known cut, and on simulated programs."""

import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from scipy import special

import negawatt
from benchmarks.known_cuts import EVENTS, REAL_DATA, RISE, RealYear
from benchmarks.measure import Figure
from negawatt.arrays import mean_of_known
from negawatt.resources.study import Study
from negawatt.simulation import bip, cpp, ptr, thermostat
from negawatt.simulation.climate import persistent_noise
from negawatt.simulation.study_files import TRUTH_FILE
from negawatt.workflows.in_memory import Run
from negawatt.workflows.sequences import EX_POST
from negawatt.workflows.steps import Key

YEAR, HOMES = 2025, 600
AFTERNOON, EVENING = slice(14, 18), slice(17, 21)
Writer = Callable[[Path, int], None]


def _thermostats(**plan: object) -> Writer:
    shape = {"participants": HOMES, "lcas": 2, "lots": "none"}
    return lambda folder, seed: thermostat.write_study(folder, thermostat.Thermostats(seed=seed, **shape | plan))


PROGRAMS: dict[str, Writer] = {
    "thermostats, plain": _thermostats(pre_cooling_hours=0),
    "thermostats, pre-cooled": _thermostats(),
    "thermostats, saving all day": _thermostats(pre_cooling_hours=0, all_day_saving=0.05),
    "cpp": lambda folder, seed: cpp.write_study(folder, cpp.PeakPricing(HOMES, 0, seed, (YEAR,), lcas=2, segments=())),
    "ptr": lambda folder, seed: ptr.write_study(folder, ptr.Rebates(HOMES, seed=seed)),
    "bip": lambda folder, seed: bip.write_study(folder, bip.Interruptible(participants=100, lcas=1, seed=seed)),
}


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    yield from real_figures(quick)
    for name in PROGRAMS:
        summers = 2 if quick else 15 if name in ("ptr", "bip") else 30
        yield from simulated_figures(folder, name, range(200, 200 + summers))  # No choice was made on these.
    yield from responder_figures(folder, range(200, 201 if quick else 205))
    yield from solar_figures(range(200, 202 if quick else 206))


def real_figures(quick: bool) -> Iterator[Figure]:
    """The method was developed on Cambridge in 2018 and 2019, and on the other half of the London homes."""
    if not REAL_DATA.is_dir():
        print(f"Skipped the real loads: {REAL_DATA} is absent.")
        return
    london = RealYear.read("london-2013", 2013).half(1)
    cambridge = {year: RealYear.read("cambridge-buildings", year) for year in (2018, 2019, 2021, 2022)}
    cases = {
        "Cambridge, 2021 and 2022, hottest days": [(cambridge[year], True, 0, AFTERNOON) for year in (2021, 2022)],
        "Cambridge, 2018 and 2019, hottest days": [(cambridge[year], True, 0, AFTERNOON) for year in (2018, 2019)],
        "Cambridge, 2021 and 2022, coldest days": [(cambridge[year], False, 0, EVENING) for year in (2021, 2022)],
        "London, hottest days": [(london, True, 0, AFTERNOON), (london, True, EVENTS, EVENING)],
        "London, coldest days": [(london, False, rank, EVENING) for rank in (0, EVENTS)],
    }
    for name, studies in list(cases.items())[: 1 if quick else None]:
        for rise, label in ((0.0, name), (RISE, f"{name}, with a rise before")):
            events = pl.concat(
                year.measure(year.weekdays(hot)[rank : rank + EVENTS], window, rise)
                for year, hot, rank, window in studies
            )
            ours, theirs = (_rms(events[each] - events["true_kw"]) for each in ("impact_kw", "ten_in_ten_kw"))
            yield Figure(f"{label}: an event's error", ours, "kW", "10-in-10", theirs, "0.8", ours <= 0.8 * theirs)
            yield Figure(f"{label}: bias", 100 * (events["impact_kw"].sum() / events["true_kw"].sum() - 1), "%")
            yield Figure(f"{label}: intervals that hold the cut", _covered_pct(events), "%")


def simulated_figures(folder: Path, name: str, seeds: range) -> Iterator[Figure]:
    hours, events, warned = zip(*(run_study(folder / "study", PROGRAMS[name], seed) for seed in seeds), strict=True)
    every = pl.concat(events)
    average, single = every.filter(event="Average"), every.filter(pl.col("event") != "Average")
    error_pct = 100 * (average["impact_kw"] - average["true_kw"]) / average["true_kw"].mean()
    yield Figure(f"{name}: bias", error_pct.mean(), "%", target="within 4%", met=abs(error_pct.mean()) < 4)
    yield Figure(f"{name}: standard error of the bias", error_pct.std() / np.sqrt(len(seeds)), "%")
    yield Figure(f"{name}: error of the average event", _rms(error_pct), "%")
    for label, rows in (("hours", pl.concat(hours)), ("events", single), ("average events", average)):
        yield Figure(f"{name}: {label} inside their 90% interval", _covered_pct(rows), "%")
    yield Figure(f"{name}: studies with no warning", sum(not each for each in warned), f"of {len(seeds)}")
    for check in sorted(set().union(*warned)):
        yield Figure(f"{name}: studies warned by {check}", sum(check in each for each in warned), f"of {len(seeds)}")


def responder_figures(folder: Path, seeds: range) -> Iterator[Figure]:
    """Homes that are listed as enrolled, and do nothing."""
    idle: dict[str, Writer] = {
        "thermostats": _thermostats(effect=0),
        "cpp": lambda to, seed: cpp.write_study(to, cpp.PeakPricing(HOMES, 0, seed, (YEAR,), 2, effect=0, segments=())),
    }
    for name, write in idle.items():
        runs = (_run(folder / "study", write, seed, "customer_summaries")[0] for seed in seeds)
        found = pl.concat(each.output(Key("customer_summaries", YEAR)).tables["responders"] for each in runs)
        found = found.filter(pl.col("meters") > 0.9 * HOMES)
        for column in ("reduced_share", "placebo_share"):
            yield Figure(f"{name}, no effect: mean {column}", 100 * found[column].mean(), "%")
        yield Figure(f"{name}, no effect: highest reduced_share", 100 * found["reduced_share"].max(), "%")


def solar_figures(seeds: range) -> Iterator[Figure]:
    """The summed net load of simulated solar homes, as one meter, with no effect. Clouds come and go by the hour."""
    found: dict[bool, list[pl.DataFrame]] = {True: [], False: []}
    for seed in seeds:
        season = cpp.simulate_season(cpp.PeakPricing(300, 0, seed, (YEAR,), lcas=1, effect=0))
        weather, rng = season.weather, np.random.default_rng(seed)
        cloud = special.expit(1.2 * persistent_noise(rng, (weather.temp_f[0].size,), 0.9) - 1.3)
        irradiance = weather.irradiance[0].ravel() * (1 - 0.8 * cloud)
        hours = pl.DataFrame({"timestamp": weather.dates[0].astype("M8[us]") + np.arange(len(cloud)).astype("m8[h]")})
        net_kw = mean_of_known(season.kw, 0).ravel() - 0.0035 * irradiance
        loads = hours.with_columns(meter_id=pl.lit("homes"), kwh=net_kw).fill_nan(None).drop_nulls()
        temps = hours.with_columns(station_id=pl.lit("S"), temp_f=weather.temp_f.mean(axis=0).ravel())
        listed = pl.DataFrame({"meter_id": "homes", "lca": "A", "station_id": "S", "enrolled_on": "2020-01-01"})
        events = season.events.select(start="starts_at", end="ends_at")
        for is_measured, rows in found.items():
            given = temps.with_columns(irradiance=irradiance) if is_measured else temps
            with warnings.catch_warnings(action="ignore"):
                fit = negawatt.ex_post(loads, listed, events, given, timezone="America/Los_Angeles", load="net")
            rows.append(fit.events.filter(pl.col("event") != "Average", lca="All").with_columns(true_kw=0.0))
    for is_measured, rows in found.items():
        name, events = f"solar, {'with' if is_measured else 'without'} irradiance", pl.concat(rows)
        yield Figure(f"{name}: an event's error", _rms(events["impact_kw"]), "kW")
        yield Figure(f"{name}: intervals that hold zero", _covered_pct(events), "%")


def _run(folder: Path, write: Writer, seed: int, *assets: str) -> tuple[Run, pl.DataFrame]:
    """A simulated study under `auto`, as far as some assets, and its true impacts."""
    write(folder, seed)
    settings_file = folder / "study.toml"
    settings_file.write_text(settings_file.read_text().replace('"customer_regression"', '"auto"'))
    study, truth = Study.open(folder), pl.read_csv(folder / TRUTH_FILE).filter(lca="All")
    with tempfile.TemporaryDirectory() as scratch:
        workflows = Run(EX_POST, study.settings(), study.root, Path(scratch))
        workflows.compute(assets)
    shutil.rmtree(folder)
    return workflows, truth


def run_study(folder: Path, write: Writer, seed: int) -> tuple[pl.DataFrame, pl.DataFrame, set[str]]:
    """Event hours and whole events beside their `true_kw`, and the checks that failed."""
    workflows, truth = _run(folder, write, seed, "tournament", "program_impacts")
    tables = workflows.output(Key("program_impacts", YEAR)).tables
    hours, events = (
        tables[name].filter(True, **dict.fromkeys(workflows.settings.program.segments, "All"))
        for name in ("ex_post_hourly", "ex_post_events")
    )
    hours = hours.filter(pl.col("event_share") > 0, pl.col("event") != "Average")
    hours = hours.join(truth.select("event", "hour_ending", true_kw="impact_kw"), ["event", "hour_ending"])
    weight = pl.col("event_share") * pl.col("customers")
    true_kw = ((pl.col("true_kw") * weight).sum() / weight.sum()).alias("true_kw")
    window = (pl.col("starts_at").dt.time(), (pl.col("ends_at") - pl.col("starts_at")).alias("length"))
    windows = events.select("event", *window)
    typical = windows.join(windows.filter(event="Average").drop("event"), ["starts_at", "length"])
    by_event = [
        hours.group_by("event").agg(true_kw),
        hours.join(typical, "event", "semi").select(event=pl.lit("Average"), true_kw=true_kw),
    ]
    columns = ("event", "impact_kw", "p05", "p95", "true_kw")
    failed = {check.name for output in workflows.outputs.values() for check in output.checks if not check.passed}
    return hours.select(columns), events.join(pl.concat(by_event), "event").select(columns), failed


def _rms(values: pl.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _covered_pct(rows: pl.DataFrame) -> float:
    return 100 * rows.select(pl.col("true_kw").is_between("p05", "p95").mean()).item()
