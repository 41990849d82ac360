"""Customer regressions: the fit against a statsmodels loop, and a whole summer of 48,700 customers."""

from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

from benchmarks.measure import Figure, duckdb_floor, run_stages
from negawatt.clock import is_weekend_type
from negawatt.methods.customer_regression.impacts import Regressions, Sample
from negawatt.methods.customer_regression.models import build_calendar
from negawatt.methods.customer_regression.specifications import Specification, build_terms
from negawatt.methods.customer_regression.weather_variables import weather_variables
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.simulation import ptr
from negawatt.simulation.climate import REGIONS, simulate_weather
from negawatt.simulation.homes import Days, Homes

CUSTOMERS = 48_700
# The weather variables that the rebate evaluation chose, with the default terms.
SPECIFICATION = Specification(("CDH65_MA3", "CDH65_MA24"), ("morning_load", "day_type_hour", "month", "season_hour"))


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    with threadpool_limits(1):
        yield from _against_statsmodels(customers=256 if quick else 2048, looped=3 if quick else 12)
    customers = 1000 if quick else CUSTOMERS
    ptr.write_study(folder / "study", ptr.Rebates(participants=customers, lcas=3))
    measured = run_stages(folder / "study", "program_impacts", "customer_summaries")
    yield Figure(
        f"{customers:,} customers, one summer, from the files, with the search",
        measured.seconds,
        "s",
        "DuckDB scan",
        duckdb_floor(folder / "study"),
        None if quick else "under 600 s and 8 GiB",
        None if quick else measured.seconds < 600 and measured.peak_gib < 8,
        measured.peak_gib,
    )


def _against_statsmodels(customers: int, looped: int) -> Iterator[Figure]:
    """A summer's weekday model with nine events, on one thread. Statsmodels is not charged for building its design."""
    rng, settings = np.random.default_rng(0), CustomerRegressionSettings(season_months=[9])
    dates = np.arange(np.datetime64("2025-05-30"), np.datetime64("2025-10-01"))
    days = Days.draw(rng, simulate_weather(rng, REGIONS[1:2], dates), is_weekend_type(dates, "US"))
    homes = Homes.draw(rng, rng.integers(2, size=customers), np.zeros(customers, bool))
    events = dict.fromkeys(dates[~days.is_weekend][5::9], dates[:0])
    calendar = build_calendar(dates, np.arange(len(dates)) > 1, days.is_weekend, events, settings.summer_months, 12)
    kw = (homes.plug_kw(rng, days) + homes.hvac_kw(days, homes.comfort_f(rng, days)))[:, np.isin(dates, calendar.dates)]
    kw[:, :, 10:][rng.random((customers, len(calendar.dates), 14)) < 0.002] = np.nan
    usable = np.tile(~np.isin(calendar.dates, list(events)), (customers, 1))
    variables = weather_variables(SPECIFICATION.weather, days.weather, calendar.dates)
    everyone = np.ones((customers, len(events)), bool)
    sample = Sample(kw, homes.station, usable, everyone, everyone, np.zeros((customers, 1), int))

    started = process_time()
    impacts = Regressions(calendar, variables, [SPECIFICATION], settings).estimate(sample)
    ours_ms = 1000 * (process_time() - started) / customers

    (model,), theirs_ms, gap_kw = calendar.models, 0.0, 0.0
    hours = np.tile(np.eye(24), (len(model.days), 1))
    event_hours = np.eye(len(hours))[:, (calendar.event_days[:, None] * 24 + np.arange(24)).ravel()]
    for one in (slice(at, at + 1) for at in range(looped)):
        terms = build_terms(SPECIFICATION, model, kw[one].mT, variables, homes.station[one], settings.season_months)
        columns = terms.on(model.days)[0].transpose(1, 2, 0).reshape(-1, len(hours), 1)
        # September has a level in its hourly terms, so its month is left out.
        x = np.hstack([*(columns[: len(terms.hourly)] * hours), *columns[len(terms.hourly) : -1], event_hours])
        y = kw[one].ravel()
        started = process_time()
        fit = sm.OLS(y, x, missing="drop").fit(cov_type="HAC", cov_kwds={"maxlags": 1})
        coefficients, _ = fit.params, fit.bse
        theirs_ms += 1000 * (process_time() - started) / looped
        gap_kw = max(gap_kw, np.nanmax(np.abs(coefficients[-event_hours.shape[1] :] + impacts.impact_kw[one].ravel())))
    name = f"One customer's fit with Newey-West errors ({x.shape[0]:,} rows, {x.shape[1]} terms)"
    yield Figure(name, ours_ms, "ms", "statsmodels", theirs_ms, "100 times faster", theirs_ms >= 100 * ours_ms)
    yield Figure("Largest gap from statsmodels' event coefficients", gap_kw, "kW", target="1e-8", met=gap_kw < 1e-8)
