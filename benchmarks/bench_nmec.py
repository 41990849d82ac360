"""CalTRACK beside OpenDSM on London homes, and each NMEC method beside simulated truth."""

from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.environments import run_in_environment
from benchmarks.measure import NEGAWATT, Figure, copy_london, measure
from negawatt.arrays import Array, Dates, mean_of_known
from negawatt.assets.registry import all_stages
from negawatt.clock import year_dates
from negawatt.intake.files import RESULTS_FILE
from negawatt.methods.nmec import screens
from negawatt.methods.nmec.caltrack import fit_caltrack
from negawatt.methods.nmec.estimators import UNCONTROLLED
from negawatt.methods.nmec.measurement import blocks
from negawatt.methods.nmec.time_of_week import predict
from negawatt.resources.incremental.context import RecordedContext
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.study import Study
from negawatt.settings.nmec import NmecSettings
from negawatt.simulation.nmec import TRUE_SAVINGS_FILE, Retrofit
from negawatt.sql import attach
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import open_loads
from negawatt.workflows.steps import Key

_WARMER_F = 3.0


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    if london := copy_london(folder):
        loads = london_loads(london)
        yield from _beside_opendsm(folder, 1 if quick else 6, *loads)
        yield from _screened_out(*loads)
    yield from _beside_truth(folder / "simulated", quick)


def london_loads(study: Path) -> tuple[Dates, Array, Array]:
    """The dates of 2013, the homes with enough data for CalTRACK (`home x date x 24`), and the temperature."""
    dates = year_dates(2013, 1)
    with Engine(Study.open(study), all_stages()) as engine:
        context = RecordedContext(engine, Key("ami_loads", 2013, "London"))
        kw = open_loads(context, dates).hourly_kw(context.input("roster", program_year=2013)["meter_id"])
        return dates, kw[(kw > 0).mean(axis=(1, 2)) >= 0.9], open_weather(context, dates).temp_f[0]


def _beside_opendsm(folder: Path, homes: int, dates: Dates, kw: Array, temp_f: Array) -> Iterator[Figure]:
    """Both fit 2013 and predict a warmer 2014. The homes are evenly spaced by id, plus the one with the most zeros."""
    later_dates, later_f = year_dates(2014, 1), temp_f + _WARMER_F
    sample = kw[[*np.linspace(0, len(kw) - 1, homes).astype(int), (kw == 0).sum(axis=(1, 2)).argmax()]]
    source, target = folder / "homes.npz", folder / "opendsm.npz"
    np.savez(source, kw=sample, dates=dates, temp_f=temp_f, later_dates=later_dates, later_f=later_f)
    run_in_environment("opendsm", Path(__file__).with_name("opendsm_caltrack.py"), source, target)
    theirs = np.load(target)

    def ours(loads: Array) -> Array:
        return predict(fit_caltrack(loads, dates, temp_f), later_dates, later_f)

    def differences_pct(loads: Array) -> Array:
        return 100 * mean_of_known(np.abs(ours(loads) - theirs["kw"]), (1, 2)) / mean_of_known(loads, (1, 2))

    name, as_read = "Mean hourly difference from OpenDSM", differences_pct(sample)
    worst, traced = as_read[:-1].max(), differences_pct(np.where(sample == 0, np.nan, sample)).max()
    unit = "% of mean load"
    yield Figure(f"{name}, worst of {homes} homes", worst, unit, target="1%", met=worst <= 1)
    yield Figure(f"{name}, home with {(sample[-1] == 0).mean():.1%} zero readings", as_read[-1], unit)
    yield Figure(
        f"{name}, worst of all with zeros as gaps (CalTRACK 2.2.1.4)", traced, unit, target="1%", met=traced <= 1
    )

    baseline_ms = 1000 * float(theirs["cpu_seconds"]) / len(sample)
    batches = {
        "as a run batches them": [kw[rows] for rows in blocks([0] * len(kw))],
        "one at a time": list(kw[:20, None]),
    }
    for how, loads in batches.items():
        with threadpool_limits(1):
            started = process_time()
            meter_years = sum(len(ours(each)) for each in loads)
            ms = 1000 * (process_time() - started) / meter_years
        name = f"CalTRACK fit and prediction, {how}"
        yield Figure(
            name, ms, "CPU ms a meter-year", "OpenDSM", baseline_ms, "200 times faster", baseline_ms >= 200 * ms
        )


def _screened_out(dates: Dates, kw: Array, temp_f: Array) -> Iterator[Figure]:
    default = NmecSettings()
    for step in ("hour", "day"):
        dropped = screens.cvrmse(kw, dates, temp_f, step) > default.max_cvrmse
        yield Figure(f"London homes over the CV(RMSE) limit by the {step}", dropped.sum(), f"of {len(kw)}")
    flagged = screens.begins(screens.charging_days(kw, default.vehicle_kw), ~np.isnan(kw).all(axis=2))
    yield Figure("London homes flagged for a new vehicle", flagged.sum(), f"of {len(kw)}")


def _beside_truth(study: Path, quick: bool) -> Iterator[Figure]:
    sizes = ["--participants", 100, "--pool", 700] if quick else []
    measure([*NEGAWATT, "simulate", study, "--program", "nmec", *sizes])
    finished = measure([*NEGAWATT, "run", study])
    yield Figure("Run of the simulated study, six methods", finished.seconds, "s", peak_gib=finished.peak_gib)
    truth = pl.read_csv(study / TRUE_SAVINGS_FILE).filter(lca="All", period="All").row(0, named=True)
    with attach(study / RESULTS_FILE) as database:
        found = database.sql("SELECT method, savings_kwh, chosen FROM nmec_method_savings WHERE lca = 'All' ORDER BY 1")
        for method, savings_kwh, chosen in found.fetchall():
            expected_kwh, source = truth["savings_kwh"], "truth"
            if method in UNCONTROLLED:
                shift = Retrofit().shift
                expected_kwh -= truth["counterfactual_kwh"] * shift / (1 + shift)
                source = "truth less the shift"
            # The uncontrolled are held to the same kWh, about the biased figure that they should give.
            met = abs(savings_kwh - expected_kwh) <= 0.05 * truth["savings_kwh"]
            name = f"Simulated savings by {method}{' (chosen)' * chosen}"
            yield Figure(name, savings_kwh / 1000, "MWh", source, expected_kwh / 1000, "within 5% of true savings", met)
