"""Sets a year's ex post results and forecast against each other, and against the year before's."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, mean_of_known
from negawatt.clock import as_dates
from negawatt.dictionary.ex_ante import TYPICAL_EVENT, TYPICAL_MONTH
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_ante.backtest import PastEvent, backtest
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.reconciliation import SCHEMA, Day, Result, Walks
from negawatt.methods.ex_ante.scenarios import scenario_days
from negawatt.methods.ex_ante.windows import Window, event_window, ra_window
from negawatt.methods.weather import Weather
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante import history
from negawatt.workflows.ex_ante.impacts import read_forecast_inputs
from negawatt.workflows.ex_ante.model import read_model
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.steps import Check, Key, Output

_LARGEST_MISFIT = 0.1
CHECKS = {
    "model_fits_average_event": f"The model is within {_LARGEST_MISFIT:.0%}, or two standard errors, of the ex post "
    "average event."
}


@dataclass(frozen=True)
class _Year:
    year: int
    model: Model
    events: list[PastEvent]
    measured: pl.DataFrame | None
    """`ex_post_events` with every segment `All`."""


def reconcile(context: Context) -> Output:
    """The steps between this year's and last year's results and forecasts, and the back-test."""
    issues: list[Issue] = []
    now = _read_year(context, context.year, issues)
    has_prior = context.available(Key("ex_ante_model", context.year - 1))
    prior = _read_year(context, context.year - 1, issues) if has_prior else None
    typical = Counter(event.starts_at.month for event in now.events if event.is_typical)
    month = min(typical, key=lambda each: (-typical[each], each), default=TYPICAL_MONTH)

    ex_post, ex_ante = _ex_post(now), _ex_ante(context, now, now.year + 1, month)
    pairs: list[tuple[str, str, Result | None, Result | None]] = []
    pairs += [("ex post to ex ante", name, ex_post, result) for name, result in ex_ante.items()]
    if prior:
        pairs.append(("prior ex post to ex post", "", _ex_post(prior), ex_post))
        for name, result in _ex_ante(context, prior, now.year, month).items():
            pairs.append(("prior ex ante to ex post", name, result, ex_post))
        for name, result in _ex_ante(context, prior, now.year + 1, month).items():
            pairs.append(("prior ex ante to ex ante", name, result, ex_ante.get(name)))
    walks = Walks(context.input("roster", program_year=context.year)["lca"].unique().sort().to_list())
    frames = [
        walks.between(start, end).with_columns(comparison=pl.lit(comparison), scenario=pl.lit(name or None, pl.String))
        for comparison, name, start, end in pairs
        if start and end
    ]
    tables = {"reconciliation": SCHEMA.to_frame()}
    if frames:
        tables["reconciliation"] = pl.concat(frames).sort("lca", "comparison", "scenario", "step")
    if prior and now.events and now.measured is not None:
        tested = backtest(prior.model, now.events, now.measured)
        tables["ex_ante_backtest"] = tested.with_columns(fitted_year=pl.lit(prior.year, pl.Int32))
    year = pl.lit(context.year, pl.Int32).alias("program_year")
    published = {name: rows.with_columns(year) for name, rows in tables.items()}
    return Output(published, issues=sorted(set(issues)), checks=[_fit_check(walks, ex_post, now)])


def _fit_check(walks: Walks, ex_post: Result | None, year: _Year) -> Check:
    if ex_post is None or year.measured is None:
        return Check("model_fits_average_event", True, "The year has no average event to compare with.")
    measured_kw, modelled_kw = walks.between(ex_post, ex_post).filter(lca=ALL)["impact_kw"].head(2)
    message = f"For the average event the model gives {modelled_kw:.3f} kW, and ex post {measured_kw:.3f} kW."
    se_kw = year.measured.filter(lca=ALL, event=AVERAGE)["se_kw"].fill_nan(None).fill_null(0)[0]
    passed = abs(modelled_kw - measured_kw) <= max(_LARGEST_MISFIT * abs(measured_kw), 2 * se_kw)
    if not passed:
        message += " The forecast is likely to be off the same way. Try another ex_ante.method."
    return Check("model_fits_average_event", passed, message)


def _read_year(context: Context, year: int, issues: list[Issue]) -> _Year:
    model, segments = read_model(context, year), context.settings.program.segments
    if not context.partitions("program_impacts", year):
        return _Year(year, model, [], None)
    keys = [Key("program_impacts", year), *context.partitions("event_impacts", year)]
    measured = pl.concat((context.read(key, "ex_post_events") for key in keys), how="diagonal_relaxed").filter(
        pl.col("impact_kw").is_finite(), *(pl.col(name) == ALL for name in segments)
    )
    totals = measured.filter(pl.col("lca") == ALL)
    average = totals.filter(pl.col("event") == AVERAGE).select("starts_at", "ends_at").rows()
    spans = totals.filter(pl.col("event") != AVERAGE).select("starts_at", "ends_at").sort("starts_at").rows()
    cells = history.finest_results(context, year, "ex_post_events").filter(pl.col("impact_kw").is_finite())
    hours = history.station_hours(context, [year])
    dates = np.unique(as_dates(moment.date() for span in spans for moment in span))
    weather = Weather.from_hours(hours, hours["station_id"].unique().sort(), dates)
    events = []
    for starts_at, ends_at in spans:
        called = cells.filter(pl.col("starts_at") == starts_at).select("lca", *segments, "customers")
        temp_f = _event_weather(weather, starts_at, ends_at)
        if called.is_empty() or np.isnan(temp_f).all(axis=0).any():
            action = "left out of the reconciliation's model steps and the back-test"
            issues.append(Issue("data/weather", "event_not_reconciled", 1, action, str(starts_at)))
            continue
        day = Day(starts_at.month, partial(_at_stations, weather.stations, temp_f, starts_at, issues), called)
        is_typical = any((starts_at.time(), ends_at - starts_at) == (a.time(), b - a) for a, b in average)
        events.append(PastEvent(starts_at, Window.nearest(starts_at, ends_at), day, is_typical))
    return _Year(year, model, events, measured)


def _event_weather(weather: Weather, starts_at: datetime, ends_at: datetime) -> Array:
    """`station x 24`. The hours of an event after midnight come from its last date, where that has weather."""
    first, last = (
        weather.temp_f[:, np.searchsorted(weather.dates, np.datetime64(m.date()))] for m in (starts_at, ends_at)
    )
    return np.where((np.arange(HOURS) < min(ends_at.hour, starts_at.hour)) & ~np.isnan(last), last, first)


def _at_stations(stations: pl.Series, temp_f: Array, starts_at: datetime, issues: list[Issue], model: Model) -> Array:
    padded = np.vstack([temp_f, np.full(HOURS, np.nan)])
    position = model.units["station_id"].replace_strict(stations, range(len(stations)), default=len(stations))
    own_f = padded[position.to_numpy()]
    for station in model.units["station_id"].filter(np.isnan(own_f).any(axis=1)).unique():
        action = "given the mean of the other stations in the reconciliation and back-test"
        issues.append(Issue("data/weather", "station_without_event_weather", 1, action, f"{station} {starts_at}"))
    return np.where(np.isnan(own_f), mean_of_known(temp_f, 0), own_f)


def _ex_post(year: _Year) -> Result | None:
    typical = [event for event in year.events if event.is_typical]
    if year.measured is None or not typical:
        return None
    average = year.measured.filter(pl.col("event") == AVERAGE).select("lca", "customers", "impact_kw")
    return Result(
        name=f"{year.year} ex post, average event",
        weather=f"the event days of {year.year}",
        year=year.year,
        model=year.model,
        days=[event.day for event in typical],
        window=typical[0].window,
        averaged=typical[0].window,
        measured={lca: (customers, impact_kw) for lca, customers, impact_kw in average.rows()},
    )


def _ex_ante(context: Context, year: _Year, forecast_year: int, month: int) -> dict[str, Result]:
    """By scenario: the typical event day, or else the peak day of a month, in the nearest year forecast."""
    model = year.model
    if not context.available(Key("ex_ante_totals", year.year)):
        return {}
    if (inputs := read_forecast_inputs(context, model, year.year)) is None:
        return {}
    scenarios, enrollment = inputs
    options = scenarios.days.join(enrollment.periods.with_row_index("period"), "month").sort(
        (pl.col("year") - forecast_year).abs(),
        pl.col("day_type") != TYPICAL_EVENT,
        (pl.col("month") - month).abs(),
        *("year", "month", "day_type"),
    )
    chosen = options.row(0, named=True)
    month, day_type = chosen["month"], chosen["day_type"]
    customers = np.bincount(enrollment.split.stratum, enrollment.customers[chosen["period"]], model.strata.height)
    cells = model.strata.with_columns(customers=customers)
    weather, file = context.input("scenario_weather"), input_file(context, "scenario_weather")

    def temp_f(scenario: str, of: Model) -> Array:
        own = scenarios if of.units is model.units else scenario_days(weather, of.units, [month], file)
        day_f: Array = own.temp_f[own.days.rows().index((month, scenario, day_type))]
        return day_f

    return {
        scenario: Result(
            name=f"{year.year} ex ante for {chosen['year']}-{month:02}, {day_type}, RA window",
            weather=scenario,
            year=year.year,
            model=model.as_of(chosen["year"]),
            days=[Day(month, partial(temp_f, scenario), cells)],
            window=event_window(model.settings, month, model.usual_window, chosen["year"]),
            averaged=ra_window(model.settings, month, chosen["year"]),
        )
        for scenario in scenarios.days["scenario"].unique().sort()
    }
