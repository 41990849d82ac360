"""How close a rate comes to the truth: on simulated rates, and on real loads with and without a known shift."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Figure
from benchmarks.rate_trials import PEAK_WEEKDAYS, RealLoads, simulated, true_peak_kw
from negawatt.methods.rates.forecast import PastDays
from negawatt.simulation.tou import PEAK, TimeOfUse

_SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_PLAN = TimeOfUse(participants=300, pool=900, lcas=1)
DESIGNS = {
    "Matched": _PLAN,
    "Matched, another model of a home": replace(_PLAN, homes="households"),
    "Offered by lot": replace(_PLAN, by_lot=True),
}
REAL = {
    "Cambridge 2019": ("cambridge-buildings", (2018, 2019), "2019-01"),
    "Cambridge 2022": ("cambridge-buildings", (2021, 2022), "2022-01"),
    "London, half a year before": ("london-2013", (2013,), "2013-07"),
}
_IS_COVERED = pl.col("true_kw").is_between("p05", "p95")


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    for name, plan in DESIGNS.items():
        yield from simulated_figures(name, plan, 2 if quick else 20)
    for name, (study, years, first_move) in REAL.items() if _SHARED_DATA.is_dir() else ():
        yield from real_figures(name, RealLoads.read(_SHARED_DATA / study, years), first_move, 3 if quick else 20)


def simulated_figures(name: str, plan: TimeOfUse, programs: int) -> Iterator[Figure]:
    peaks, hours, forecasts, alarms = [], [], [], 0
    for seed in range(programs):
        found, truth = simulated(replace(plan, seed=seed))
        peaks.append(found.periods.filter(**PEAK_WEEKDAYS).join(true_peak_kw(truth), "months"))
        true_hours = truth.select("month", "day_type", "hour_ending", true_kw="impact_kw")
        hours.append(found.hourly.join(true_hours, ["month", "day_type", "hour_ending"]))
        forecasts.append(_forecast_of_the_hottest_day(hours[-1]))
        alarms += found.drift_p_value < 0.01
    peak, hourly = pl.concat(peaks), pl.concat(hours)
    years = peak.filter(months="All")
    errors = 100 * (years["impact_kw"] - years["true_kw"]) / years["true_kw"].mean()
    bias, noise = errors.mean(), errors.std() / np.sqrt(programs)
    yield Figure(
        f"{name}: bias of the year's peak impact", bias, "%", "its standard error", noise, "under 5%", abs(bias) < 5
    )
    for what, rows in (
        ("the year's peak impact", years),
        ("a month's peak impact", peak.filter(pl.col("months") != "All")),
        ("an hour of an average day", hourly.filter(pl.col("day_type") != "Monthly peak")),
        ("an hour of a peak day", hourly.filter(day_type="Monthly peak")),
    ):
        share = 100 * rows.select(_IS_COVERED.mean()).item()
        yield Figure(f"{name}: 90% intervals that cover {what}", share, "%", target="85% to 95%", met=85 <= share <= 95)
    yield Figure(f"{name}: programs said not to run parallel", alarms, f"of {programs}")
    forecast_kw, se_kw, true_kw = np.array(forecasts).T
    errors = 100 * (forecast_kw - true_kw) / true_kw.mean()
    noise, covered = errors.std() / np.sqrt(programs), np.abs(forecast_kw - true_kw) <= 1.645 * se_kw
    yield Figure(f"{name}: bias of the hottest peak day's forecast", errors.mean(), "%", "its standard error", noise)
    yield Figure(f"{name}: 90% intervals that cover that forecast", 100 * covered.mean(), "%")


def _forecast_of_the_hottest_day(hours: pl.DataFrame) -> tuple[float, float, float]:
    """The peak hours' forecast, standard error and truth, from a fit that has not seen the day's month."""
    peak_days = hours.filter(day_type="Monthly peak").sort("hour_ending")
    month = peak_days.group_by("month").agg(pl.col("temp_f").mean()).sort("temp_f")["month"][-1]
    day, past = peak_days.filter(month=month), PastDays.of(hours.filter(pl.col("month") != month))
    found = past.predict(month, day["temp_f"].to_numpy(), np.arange(1, 13))
    return found.impact_kw[PEAK].mean(), found.se_kw[PEAK].mean(), day["true_kw"][PEAK].mean()


def real_figures(name: str, loads: RealLoads, first_move: str, draws: int) -> Iterator[Figure]:
    for design, by_lot in (("matched", False), ("by lot", True)):
        idle = [loads.trial(seed, first_move, 0, by_lot)[0] for seed in range(draws)]
        peak = pl.concat(each.periods.filter(**PEAK_WEEKDAYS) for each in idle)
        for what, rows in (("peak periods", peak), ("hours", pl.concat(each.hourly for each in idle))):
            share = 100 * rows.select(((pl.col("p05") > 0) | (pl.col("p95") < 0)).mean()).item()
            yield Figure(
                f"{name}, {design}, no program: {what} whose interval excludes zero", share, "%", "expected", 10
            )
        shifted = [loads.trial(seed, first_move, 0.15, by_lot) for seed in range(draws)]
        shares = [
            100 * each.periods.filter(months="All", **PEAK_WEEKDAYS)["impact_kw"].item() / kw for each, kw in shifted
        ]
        noise = np.std(shares) / np.sqrt(draws)
        yield Figure(f"{name}, {design}: a 15% shift recovered", np.mean(shares), "%", "its standard error", noise)
