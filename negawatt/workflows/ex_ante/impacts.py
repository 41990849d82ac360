"""Applies a year's model to the scenario weather, and scales it by the enrollment forecast."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl
import polars.selectors as cs

from negawatt.dictionary.schema import ALL
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_ante.enrollment import Enrollment, forecast_rows, spread_enrollment
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.population import DUAL
from negawatt.methods.ex_ante.scaling import scale
from negawatt.methods.ex_ante.scenarios import Scenarios, listing, scenario_days
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.checks import covers_ra_window, day_types_known, within_events
from negawatt.workflows.ex_ante.model import read_model
from negawatt.workflows.ex_ante.stored_hours import days_and_curves, hours_sql
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.steps import Check, Output

CHECKS = {
    "forecast_covers_enrollment": "Every LCA in the enrollment forecast has participants to model.",
    "forecast_months_have_data": "Every month forecast has non-event meter data.",
    "forecast_within_events": "Past events cover the forecast's months, hours, length and temperatures.",
    "event_window_covers_ra": "Forecast events cover every resource adequacy hour.",
    "day_types_known": "Every day type in the scenario weather is a monthly peak or the typical event.",
}


def read_forecast_inputs(context: Context, model: Model, year: int) -> tuple[Scenarios, Enrollment] | None:
    """The weather and enrollment of a year's forecast; None if the file has only other evaluations' forecasts."""
    file, forecast = input_file(context, "enrollment_forecast"), context.input("enrollment_forecast")
    rows = forecast_rows(forecast, year, model.settings.months, file)
    if rows.is_empty():
        return None
    listed = context.input("roster", program_year=year)
    enrollment = spread_enrollment(rows, model.strata, listed, model.settings, file)
    months = enrollment.periods["month"].unique().sort().to_list()
    weather = context.input("scenario_weather")
    return scenario_days(weather, model.units, months, input_file(context, "scenario_weather")), enrollment


def forecast_impacts(context: Context) -> Output:
    """The forecast of an LCA, or of the whole program in a year's partition."""
    model = read_model(context)
    inputs = read_forecast_inputs(context, model, context.year)
    if inputs is None:
        return _without_forecast(context)
    scenarios, enrollment = inputs
    output = Output()
    if context.key.lca is None:
        output.issues, output.checks = _findings(context, model, enrollment)
    else:
        scenarios = replace(scenarios, temp_f=scenarios.temp_f[:, (model.units["lca"] == context.lca).to_numpy()])
        enrollment = enrollment.in_lca(context.lca, model.strata)
        model = model.in_lca(context.lca) if enrollment.customers.any() else model
    if not enrollment.customers.any():
        return output
    forecast = scale(model, scenarios, enrollment, all_lcas=context.key.lca is None)
    year = pl.lit(context.year, pl.Int32).alias("program_year")
    output.views = {"ex_ante_hourly": hours_sql(model.segments)}
    output.tables = days_and_curves(forecast, context.year) | {
        "ex_ante_summary": forecast.summary().with_columns(year),
        "ex_ante_slice_of_day": forecast.slice_of_day(list(model.segments)).with_columns(year),
    }
    if context.key.lca is None:
        totals = output.tables["ex_ante_summary"].filter(
            *(pl.col(name) == ALL for name in model.segments), level="program"
        )
        output.checks += [
            _within_data(totals),
            within_events(totals, model),
            covers_ra_window(totals),
            day_types_known(totals),
        ]
    return output


def _without_forecast(context: Context) -> Output:
    file = input_file(context, "enrollment_forecast")
    cause = f"it has no rows for a program month of {context.year} or later"
    if "program_year" not in context.input("enrollment_forecast").columns:
        raise InputError(file, cause, "Extend the forecast, or check ex_ante.months.")
    issue = Issue(file, "year_without_forecast", 1, "no forecast is made for that program year", str(context.year))
    return Output(issues=[issue] if context.key.lca is None else [])


def _findings(context: Context, model: Model, enrollment: Enrollment) -> tuple[list[Issue], list[Check]]:
    settings, file = model.settings, input_file(context, "enrollment_forecast")
    rows = forecast_rows(context.input("enrollment_forecast"), context.year, settings.months, file)
    left_out = sorted(set(rows.filter(pl.col("customers") > 0)["lca"]) - {ALL, *model.units["lca"]})
    repeats = rows.filter(rows.drop(cs.starts_with("customers")).is_duplicated()).select("year", "month", "lca").rows()
    absent = sorted(set(settings.months) - set(enrollment.periods["month"]))
    found: list[tuple[str, Sequence[object], str]] = [
        ("lca_without_participants", left_out, "left out of the forecast and its totals"),
        ("segment_without_participants", enrollment.split.borrowed, "given the values of the LCA's most alike"),
        ("repeated_forecast_row", sorted(f"{year}-{month:02} {lca}" for year, month, lca in repeats), "added up"),
        ("month_without_enrollment", absent, "not forecast"),
    ]
    issues = [Issue(file, kind, len(cases), action, str(cases[0])) for kind, cases, action in found if cases]
    has_duals, kept = enrollment.split.parts[DUAL].any(), settings.dual_kept_share
    if has_duals and kept is None:
        action = "dually enrolled customers keep all their impact"
        issues.append(Issue(SETTINGS_FILE, "portfolio_equals_program", 1, action, "ex_ante.dual_kept_share"))
    elif not has_duals and kept not in (None, 1):
        action = "no customer is marked as dually enrolled"
        issues.append(Issue(SETTINGS_FILE, "portfolio_equals_program", 1, action, "ex_ante.dual_column"))
    message = f"No participants could be modelled in {listing(left_out)}." if left_out else "Every LCA is forecast."
    return issues, [Check("forecast_covers_enrollment", not left_out, message)]


def _within_data(totals: pl.DataFrame) -> Check:
    months = totals.filter("month_outside_data")["month"].unique().sort()
    message = (
        f"Month {', '.join(map(str, months))} has no meter data, and takes the level of the nearest month that has."
    )
    return Check("forecast_months_have_data", months.is_empty(), message if len(months) else "Every month has data.")
