"""Fits a year's impact model, pooled over the LCAs. It reads neither scenario weather nor the enrollment forecast."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, mean_of_known
from negawatt.clock import as_dates
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_ante import battery, firm_service_level, percent, reference
from negawatt.methods.ex_ante.forms import BATTERY_FORMS, FORMS
from negawatt.methods.ex_ante.load_curves import fit_curves
from negawatt.methods.ex_ante.load_response import event_hours_model, fit_response
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.population import HOST, SIZE_GROUP, with_host_lcas
from negawatt.methods.ex_ante.replicates import FEWEST_TO_JACKKNIFE
from negawatt.methods.ex_ante.scenarios import listing
from negawatt.methods.ex_ante.temperature import exposure_of, fit_temperature
from negawatt.methods.ex_ante.terms import add_up_terms
from negawatt.methods.ex_ante.windows import DURING, Window, ra_window
from negawatt.methods.ex_post.design import Event
from negawatt.methods.groups import finest_cells
from negawatt.methods.weather import Weather
from negawatt.settings.ex_ante import ExAnteSettings
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante import history
from negawatt.workflows.ex_ante.event_loads import event_loads
from negawatt.workflows.ex_ante.inputs import fitted_years
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.steps import Check, Key, Output

_ADVISED_EVENT_DAYS = 4
# With few events, the default model takes its errors from the ex post ones, which rest on the comparison days.
_LEAST_FREEDOM = 8
_NOT_FOR_FITTING = (
    "months",
    "event_window",
    "ra_windows",
    "dual_kept_share",
    "dual_months",
    "adoption",
    "backtest",
    "emergency_cap",
    "emergency_last_year",
    "battery_kw",
    "battery_kwh",
)
CHECKS = {"enough_events_to_fit": f"A model fitted across events has at least {_ADVISED_EVENT_DAYS} days."}


@dataclass
class _Response:
    """What a method adds to the reference loads."""

    fitted: reference.Fitted
    freedom: float
    event_days: int | None = None
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    issues: list[Issue] = field(default_factory=list)
    observed: Observations | None = None
    """The event hours that it rests on."""
    event_spread: float | None = None


def fit_impact_model(context: Context) -> Output:
    """The year's impact model, by the method that `ex_ante.method` names."""
    settings = ExAnteSettings.model_construct(
        **{n: getattr(context.settings.ex_ante, n) for n in ExAnteSettings.model_fields if n not in _NOT_FOR_FITTING}
    )
    units, fitted = _references(context)
    if "curve_products" in fitted:
        fitted |= fit_curves(fitted, units["customers"].to_numpy(), finest_cells(units, ["station_id"])[1])
        del fitted["curve_products"], fitted["curve_means"]
    years = fitted_years(context)
    events = [event for year in years for event in history.past_events(context, year)]
    response = _METHODS[settings.method](context, settings, units, years, fitted)
    fitted["may_export"] = _may_export(context, units, fitted, response.observed)
    if response.observed:
        fitted |= _coverage(response.observed, units, fitted["mean_kw"])
        events = [event for event in events if set(event.dates) & set(response.observed.hours["date"])] or events
    window = _usual_window(history.past_events(context, years[-1])) if years else None
    facts = {
        "start": window and window.start,
        "hours": window and window.hours,
        "freedom": float(response.freedom),
        "event_months": sorted({event.starts_at.month for event in events}),
        "event_spread": _event_spread(response, units),
    }
    schema = {"start": pl.Int32(), "hours": pl.Int32(), "freedom": pl.Float64(), "event_months": pl.List(pl.Int32)}
    schema["event_spread"] = pl.Float64()
    days = response.event_days
    message = "The method needs no events." if days is None else f"The model rests on {days} event days."
    if days is not None and days < _ADVISED_EVENT_DAYS:
        message += " That is too few to show how events differ. Add earlier years' events if there are any."
    year = pl.lit(context.year, pl.Int32).alias("program_year")
    return Output(
        tables={
            "units": units,
            "facts": pl.DataFrame([facts], pl.Schema(schema)),
            **pack_arrays("fitted", fitted | response.fitted),
            **{name: frame.select(year, pl.all()) for name, frame in response.tables.items()},
        },
        issues=response.issues,
        checks=[Check("enough_events_to_fit", days is None or days >= _ADVISED_EVENT_DAYS, message)],
    )


def read_model(context: Context, year: int | None = None) -> Model:
    """The model of this partition's year, or of another."""
    key = Key("ex_ante_model", year or context.year)
    settings = context.settings.ex_ante.model_copy()
    start, hours, freedom, months, event_spread = context.read(key, "facts").row(0)
    return Model(
        settings=settings,
        segments=context.settings.program.segments,
        units=context.read(key, "units"),
        fitted=context.read_arrays(key, "fitted"),
        usual_window=ra_window(settings, settings.months[0]) if start is None else Window(start, hours),
        event_months=months,
        freedom=freedom,
        event_spread=event_spread,
    )


def _references(context: Context) -> tuple[pl.DataFrame, reference.Fitted]:
    keys = [key for key in context.partitions("ex_ante_reference", context.year) if context.read(key, "units").height]
    if not keys:
        cause = f"no participant has a whole non-event weekday, with weather, in {context.year}"
        raise InputError("data/meters", cause, "Add meter data and weather for non-event weekdays.")
    by_lca = [context.read_arrays(key, "fitted") for key in keys]
    units = pl.concat(context.read(key, "units") for key in keys)
    return units, {name: np.concatenate([each[name] for each in by_lca]) for name in by_lca[0]}


def _usual_window(events: Sequence[Event]) -> Window:
    """Ties go to the longer window, then the earlier, as in the average event."""
    counts = Counter(Window.nearest(event.starts_at, event.ends_at) for event in events)
    return min(counts, key=lambda window: (-counts[window], -window.hours, window.start))


def _may_export(
    context: Context, units: pl.DataFrame, loads: reference.Fitted, observed: Observations | None
) -> np.ndarray:
    """Whether each unit has been seen to export, on ordinary days or, with the rest of its group, in events."""
    exports = loads["lowest_kw"] < 0
    if observed and context.settings.meters.load == "net":
        cells = observed.cells[np.unique(observed.cell[observed["impact_kw"] > observed["reference_kw"]])]
        exports |= units.select(pl.struct(cells.columns).is_in(cells.to_struct().implode())).to_series().to_numpy()
    return exports * 1.0


def _coverage(observed: Observations, units: pl.DataFrame, mean_kw: np.ndarray) -> reference.Fitted:
    """The hours that events covered, and each unit's usual impact: the program's, in proportion to its load."""
    during, size_kw = observed.hours.filter(observed.during), np.abs(mean_kw)
    size = size_kw / max(np.average(size_kw, weights=units["customers"]), 1e-9)
    return {
        "hours_covered": np.tile(np.isin(np.arange(HOURS) + 1, during["hour_ending"]) * 1.0, (units.height, 1)),
        "longest_hours": np.full(units.height, float(observed.longest_hours)),
        "usual_kw": size * np.average(during["impact_kw"], weights=during["customers"]),
    }


def _event_spread(response: _Response, units: pl.DataFrame) -> float | None:
    """For a method that does not fit it, how events differ as a share of their reference load."""
    observed = response.observed
    if observed is None or observed.days < FEWEST_TO_JACKKNIFE:
        return None
    if response.event_spread is not None:
        return response.event_spread
    load_kw = observed["reference_kw"].clip(0)
    mean_kw = np.average(load_kw, weights=observed["customers"] * observed.during)
    return event_hours_model(observed, units).fit(load_kw / mean_kw).event_spread if mean_kw > 0 else None


def _event_range(context: Context, observed: Observations, units: pl.DataFrame, years: list[int]) -> reference.Fitted:
    """The lowest and highest temperatures in which customers were called."""
    hours = observed.hours.filter(observed.during).select("date", "hour_ending").unique()
    called = history.dispatched_by_station(context, years).select("station_id", "date").unique()
    temp_f = history.station_hours(context, years).join(hours, hours.columns).join(called, called.columns)["temp_f"]
    return {"event_range_f": np.tile([temp_f.min(), temp_f.max()], (units.height, 1))} if temp_f.count() else {}


def _auto(
    context: Context, settings: ExAnteSettings, units: pl.DataFrame, years: list[int], loads: reference.Fitted
) -> _Response:
    observed, by_day, mix, issues = event_loads(context, years, units, loads)
    # Only net load can show a battery that exports.
    forms = [form for form in FORMS if context.settings.meters.load == "net" or form not in BATTERY_FORMS[1:]]
    fit = fit_response(
        observed, by_day, mix, units, BATTERY_FORMS if settings.method == "battery" else forms, settings.degrees
    )
    fitted = fit.fitted | _event_range(context, observed, units, years)
    if settings.method == "battery":
        fitted["best_event_ratio"] = np.full(units.height, battery.best_event_ratio(observed))
    tables = {"ex_ante_coefficients": fit.coefficients, "ex_ante_candidates": fit.candidates}
    issues += _unmeasured(units, observed.cells["lca"])
    return _Response(
        fitted, max(observed.days - 1, _LEAST_FREEDOM), observed.days, tables, issues, observed, fit.event_spread
    )


def _temperature(
    context: Context, settings: ExAnteSettings, units: pl.DataFrame, years: list[int], loads: reference.Fitted
) -> _Response:
    stations = with_host_lcas(history.dispatched_by_station(context, years), units, settings.scattered_lcas)
    weather = history.station_hours(context, years)
    hours = history.observed_hours(context, years)
    cell = ["lca", *context.settings.program.segments]
    with_weather = hours.join(stations.join(weather, ["station_id", "date"]), [*cell, "date", "hour_ending"], "semi")
    with_weather = with_weather.filter(pl.col("is_final").any().over("event_run")).sort(*cell, "date", "hour_ending")
    observed = history.observations(context, years, with_weather)
    exposure = exposure_of(observed, stations, weather)
    fit = fit_temperature(observed, exposure, settings)

    hosted = with_host_lcas(units, units, settings.scattered_lcas).with_columns(lca=HOST)
    event_f = exposure.temp_f[np.isin(observed["event_place"], DURING)[exposure.hour]]
    fitted = {
        "terms": add_up_terms(fit.terms, fit.coefficients, hosted),
        "event_range_f": np.tile([event_f.min(), event_f.max()], (units.height, 1)),
    }
    tables = {"ex_ante_coefficients": fit.table(), "ex_ante_candidates": fit.candidates}
    lost = hours.join(with_weather, [*cell, "date", "hour_ending"], "anti")
    issues = [
        Issue("data/weather", "event_hour_not_fitted", lost.height, "left out of the ex ante fit", str(day))
        for day in lost["date"].sort().head(1)
    ]
    return _Response(
        fitted, observed.freedom, observed.days, tables, issues + _unmeasured(hosted, exposure.host), observed
    )


def _percent(
    context: Context, settings: ExAnteSettings, units: pl.DataFrame, years: list[int], loads: reference.Fitted
) -> _Response:
    observed = history.observations(context, years, history.observed_hours(context, years))
    fitted = {"share": percent.fit_percent(observed, units)} | _event_range(context, observed, units, years)
    if settings.elasticities:
        fitted["past_elasticity"] = _past_elasticity(context, settings, units, years)
    return _Response(
        fitted, observed.freedom, observed.days, issues=_unmeasured(units, observed.cells["lca"]), observed=observed
    )


def _unmeasured(units: pl.DataFrame, measured: pl.Series) -> list[Issue]:
    action = "its ex ante impacts are taken from the other LCAs"
    return [Issue("data/events", "lca_without_events", 1, action, lca) for lca in set(units["lca"]) - set(measured)]


def _past_elasticity(context: Context, settings: ExAnteSettings, units: pl.DataFrame, years: list[int]) -> np.ndarray:
    """Each unit's mean elasticity over the past events."""
    if isinstance(settings.ac_saturation, dict) and (lcas := sorted(set(units["lca"]) - set(settings.ac_saturation))):
        raise InputError(SETTINGS_FILE, f"ex_ante.ac_saturation has no value for {listing(lcas)}", "Add it.")
    events = [event for year in years for event in history.past_events(context, year)]
    dates, day = np.unique(as_dates(event.starts_at.date() for event in events), return_inverse=True)
    weather = Weather.from_hours(history.station_hours(context, years), units["station_id"].unique().sort(), dates)
    temp_f, saturation = (
        weather.temp_f[weather.positions(units["station_id"])],
        percent.saturations(settings, units["lca"]),
    )
    by_event = []
    for event, at in zip(events, day, strict=True):
        season = percent.season_of(settings.elasticities, event.starts_at.month)
        assert season is not None, "the settings require an equation for every month"
        in_event = Window.nearest(event.starts_at, event.ends_at).mask
        by_event.append(percent.elasticity(season, temp_f[:, at], in_event, saturation))
    past = mean_of_known(np.array(by_event), 0)
    for station in units["station_id"].filter(~(np.abs(past) > 1e-9)):
        cause = f"ex_ante.elasticities gives zero, or there is no weather, on the event days at station {station}"
        raise InputError(SETTINGS_FILE, cause, "Correct the equations, or add that station's weather.")
    return past


def _firm_service_level(
    context: Context, settings: ExAnteSettings, units: pl.DataFrame, years: list[int], loads: reference.Fitted
) -> _Response:
    events, hourly = history.customer_history(context, years)
    latest = firm_service_level.latest_informative(events.join(units, "meter_id", "semi"))
    if latest.is_empty():
        raise InputError(
            SETTINGS_FILE,
            f"no remaining customer was above its FSL for a whole event hour in {listing(years)}",
            "Raise ex_ante.earlier_years to reach an event that shows how customers perform.",
        )
    surroundings = firm_service_level.surrounding_hours(latest, hourly, settings.snapback_hours)
    during = firm_service_level.event_hours(latest, hourly)
    fitted, basis = firm_service_level.fit_achievement(units, latest, surroundings, during)
    fitted |= firm_service_level.uncapped_rates(units, events, hourly, fitted["rate"])
    whole, _ = firm_service_level.fit_achievement(units, latest, surroundings)
    rates = {
        "first_hour_achievement": fitted["rate"][:, DURING[0]],
        "last_hour_achievement": fitted["rate"][:, DURING[-1]],
    }
    table = units.select(
        "meter_id", "lca", SIZE_GROUP, "fsl_kw", basis, achievement=whole["rate"][:, DURING[0]], **rates
    )
    hours = history.observed_hours(context, years)
    observed = None if hours.is_empty() else history.observations(context, years, hours)
    return _Response(fitted, np.inf, tables={"ex_ante_achievement": table.sort("meter_id")}, observed=observed)


def _derate(
    context: Context, settings: ExAnteSettings, units: pl.DataFrame, years: list[int], loads: reference.Fitted
) -> _Response:
    return _Response({}, reference.BLOCKS - 1)


_METHODS = {
    "auto": _auto,
    "battery": _auto,
    "temperature": _temperature,
    "percent": _percent,
    "firm_service_level": _firm_service_level,
    "derate": _derate,
}
