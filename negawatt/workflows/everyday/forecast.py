"""Forecasts a rate or an NMEC program under scenario weather and an enrollment forecast."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, ratio
from negawatt.dictionary.ex_ante import LEVELS, MONTHLY_PEAK
from negawatt.dictionary.rates import AVERAGE_WEEKDAY
from negawatt.dictionary.schema import ALL
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_ante.enrollment import Enrollment, forecast_rows, spread_enrollment
from negawatt.methods.ex_ante.scenarios import listing, scenario_days
from negawatt.methods.ex_ante.windows import ra_window
from negawatt.methods.groups import add_up, finest_cells, indicator, roll_up
from negawatt.methods.rates.forecast import PastDays, Prediction
from negawatt.methods.rates.months import WEEKDAY
from negawatt.methods.rates.tables import with_percentiles
from negawatt.methods.rates.tariff import period_of_each_hour
from negawatt.settings.ex_ante import ExAnteSettings
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.rate_impacts import measures_a_rate, rate_settings
from negawatt.workflows.ex_ante.inputs import has_forecast
from negawatt.workflows.inputs.names import has_input, input_file
from negawatt.workflows.participants import enrolled_in_year
from negawatt.workflows.steps import Check, Output

OBSERVED = "Observed"
CHECKS = {"everyday_forecast_within_data": "Each month forecast was measured, at temperatures like the scenario's."}
_FLAGS = ("month_outside_data", "temp_outside_data")
_DAY = ("analysis", "forecast_year", "month", "scenario", "day_type")
_MONTHS = np.arange(1, 13)
_FLAGGED_SHARE = 0.1


def has_everyday_forecast(context: Context) -> bool:
    if not (measures_a_rate(context) or measures_savings(context)):
        return False
    files = ("scenario_weather", "enrollment_forecast")
    return all(has_input(context, name) and not context.input(name).is_empty() for name in files)


def forecast_everyday(context: Context) -> Output:
    """Every group's forecast, by hour and over the resource adequacy window."""
    settings, file = context.settings.ex_ante, input_file(context, "enrollment_forecast")
    group, customers = ["lca", *context.settings.program.segments], enrolled_in_year(context)
    rows = forecast_rows(context.input("enrollment_forecast"), context.year, settings.months, file)
    results = dict(_ex_post(context))
    if rows.is_empty() or customers.is_empty() or not results:
        return Output()
    cells, cell = finest_cells(customers, group)
    strata = cells.with_columns(customers=np.bincount(cell, customers["weight"].to_numpy()))
    enrollment = spread_enrollment(rows, strata, context.input("roster", program_year=context.year), settings, file)
    days, temp_f = _scenario_weather(context, customers, cell, enrollment.periods["month"].unique().sort().to_list())
    pieces = [
        day.with_columns(analysis=pl.lit(name))
        for name, hours in results.items()
        for day in _forecast(_Model.of(hours, group, _months_alike(context, name)), enrollment, days, temp_f, settings)
    ]
    if not pieces:
        message = "Nothing is forecast: no month with the same price periods as those to forecast has been measured."
        return Output(checks=[Check(name, False, message) for name in CHECKS])
    hourly = with_percentiles(pl.concat(pieces).fill_nan(None))
    summary = _summary(hourly, group, settings)
    tables = {"everyday_forecast": summary, "everyday_forecast_hourly": hourly}
    if len(results) == 1 and not has_forecast(context):
        # Nothing is called, so nothing is lost when other programs are: the portfolio counts it in full.
        plain = hourly.drop("analysis")
        tables["ex_ante_hourly"] = pl.concat(plain.with_columns(level=pl.lit(level)) for level in LEVELS)
    left_out = sorted(set(rows.filter(pl.col("customers") > 0)["lca"]) - {ALL, *cells["lca"]})
    action = "left out of the everyday forecast: no one there was enrolled"
    issues = [Issue(file, "lca_without_participants", len(left_out), action, name) for name in left_out[:1]]
    return Output(context.labelled(tables), issues=issues, checks=[_check(summary, days, group, left_out)])


def _ex_post(context: Context) -> Iterator[tuple[str, pl.DataFrame]]:
    if measures_a_rate(context):
        rows = pl.concat([*context.read_all("rate_impacts"), context.read("rate_program_impacts", "rate_impacts")])
        yield from [("rate", rows)] if rows.height else []
    if measures_savings(context) and context.has_table("nmec_impacts", "nmec_impacts"):
        yield "nmec", context.read("nmec_impacts")


def _months_alike(context: Context, analysis: str) -> list[Integers]:
    """For each calendar month, those whose weekdays have the same price periods."""
    if analysis != "rate":
        return [_MONTHS] * len(_MONTHS)
    periods = period_of_each_hour(rate_settings(context))[:, WEEKDAY]
    return [_MONTHS[(periods == own).all(axis=1)] for own in periods]


def _scenario_weather(
    context: Context, customers: pl.DataFrame, cell: Integers, months: list[int]
) -> tuple[pl.DataFrame, Array]:
    """The days to forecast, and their `day x cell x 24` temperatures; gaps stand for the weather that was observed."""
    weather = context.input("scenario_weather").filter(pl.col("day_type").is_in([MONTHLY_PEAK, AVERAGE_WEEKDAY]))
    units, unit = finest_cells(customers, ["lca", "station_id"])
    scenarios = scenario_days(weather, units, months, input_file(context, "scenario_weather"))
    mix = add_up(indicator(cell, cell.max() + 1, customers["weight"].to_numpy()), np.eye(units.height)[unit])
    days, temp_f = scenarios.days, (mix / mix.sum(axis=1, keepdims=True)) @ scenarios.temp_f
    if AVERAGE_WEEKDAY in days["day_type"]:
        return days, temp_f
    observed = days.select("month").unique().sort("month")
    observed = observed.with_columns(scenario=pl.lit(OBSERVED), day_type=pl.lit(AVERAGE_WEEKDAY))
    return pl.concat([days, observed]), np.concatenate([temp_f, np.full((observed.height, *temp_f.shape[1:]), np.nan)])


@dataclass(frozen=True)
class _Model:
    group: list[str]
    past: dict[tuple[str, ...], PastDays]
    alike: list[Integers]

    @classmethod
    def of(cls, hours: pl.DataFrame, group: list[str], alike: list[Integers]) -> "_Model":
        parts = hours.partition_by(group, as_dict=True)
        return cls(group, {tuple(map(str, key)): PastDays.of(rows) for key, rows in parts.items()}, alike)

    def predict(self, key: tuple[str, ...], month: int, temp_f: Array) -> tuple[Array, Prediction] | None:
        """From the group's own days or, if it has none to go by, its LCA's or the whole program's."""
        for source in (key, (key[0], *[ALL] * (len(key) - 1)), (ALL,) * len(key)):
            if (past := self.past.get(source)) is None:
                continue
            seen_f = past.temp_f[(past.month == month) & ~past.is_peak_day]
            for day_f in seen_f if np.isnan(temp_f).any() else [temp_f]:
                if found := past.predict(month, day_f, self.alike[month - 1]):
                    return day_f, found._replace(month_outside_data=found.month_outside_data or source[0] != key[0])
        return None


def _forecast(
    model: _Model, enrollment: Enrollment, days: pl.DataFrame, temp_f: Array, settings: ExAnteSettings
) -> list[pl.DataFrame]:
    """Each day's rows. Each part of the enrollment is forecast by its own results, and groups add parts up."""
    cells, cell = finest_cells(enrollment.split.parts, model.group)
    customers = add_up(indicator(cell, cells.height), enrollment.customers.T)
    stratum = enrollment.split.stratum[np.unique(cell, return_index=True)[1]]
    by_lca, whole = roll_up(cells, all_lcas=False), roll_up(cells, all_lcas=True)
    groups, members = pl.concat([by_lca[0], whole[0]]), np.vstack([by_lca[1].toarray(), whole[1].toarray()])
    frames = []
    for day, (month, scenario, day_type) in enumerate(days.rows()):
        found = [model.predict(key, month, temp_f[day, at]) for key, at in zip(cells.rows(), stratum, strict=True)]
        if not all(found):
            continue
        day_f, predictions = zip(*filter(None, found), strict=True)
        reference_kw, impact_kw, se_kw, *flags = map(np.array, zip(*predictions, strict=True))
        periods = np.flatnonzero(enrollment.periods["month"].to_numpy() == month)
        counts = members[:, None] * customers[:, periods].T
        mix = np.nan_to_num(ratio(counts, counts.sum(axis=2, keepdims=True)))
        values = {"temp_f": mix @ np.array(day_f), "reference_kw": mix @ reference_kw, "impact_kw": mix @ impact_kw}
        # Segments share controls, so a group is no surer than its own results are.
        own = (model.predict(key, month, each[0]) for key, each in zip(groups.rows(), values["temp_f"], strict=True))
        own_se_kw = np.array([each[1].se_kw if each else np.zeros(HOURS) for each in own])[:, None]
        parts_se_kw = np.sqrt(mix**2 @ np.nan_to_num(se_kw) ** 2)
        values |= {"se_kw": np.maximum(parts_se_kw, own_se_kw), "customers": counts.sum(axis=2)[..., None]}
        values |= {name: (mix @ each >= _FLAGGED_SHARE)[..., None] for name, each in zip(_FLAGS, flags, strict=True)}
        years = enrollment.periods["year"].gather(periods).cast(pl.Int32)
        values["in_ra_window"] = np.array([ra_window(settings, month, year).mask for year in years])
        at, year, hour = where = np.nonzero(np.broadcast_to(values["customers"] > 0, parts_se_kw.shape))
        frames.append(
            groups[at].with_columns(
                forecast_year=years.gather(year),
                month=pl.lit(month, pl.Int32),
                scenario=pl.lit(scenario),
                day_type=pl.lit(day_type),
                hour_ending=(hour + 1).astype(np.int32),
                **{name: np.broadcast_to(each, parts_se_kw.shape)[where] for name, each in values.items()},
            )
        )
    return frames


def _summary(hourly: pl.DataFrame, group: list[str], settings: ExAnteSettings) -> pl.DataFrame:
    """The hours' errors are taken to move together, so the window's is their mean."""
    means = pl.col("customers", "temp_f", "reference_kw", "impact_kw", "se_kw").mean()
    days = hourly.filter("in_ra_window").group_by(*group, *_DAY, maintain_order=True).agg(means, pl.col(_FLAGS).any())
    periods = days.select("forecast_year", "month").unique()
    windows = pl.Series([str(ra_window(settings, month, year)) for year, month in periods.rows()], dtype=pl.String)
    return with_percentiles(days.join(periods.with_columns(ra_window=windows), periods.columns, maintain_order="left"))


def _check(summary: pl.DataFrame, days: pl.DataFrame, group: list[str], left_out: list[str]) -> Check:
    whole = summary.filter(pl.col(name) == ALL for name in group)
    findings = (
        (
            sorted(set(days["month"]) - set(whole["month"])),
            "Month {} is not forecast, since no month with its price periods was measured.",
        ),
        (
            whole.filter("month_outside_data")["month"].unique().sort().to_list(),
            "Month {} was not measured this year, so its forecast rests on other seasons and may be far off.",
        ),
        (
            whole.filter("temp_outside_data")["month"].unique().sort().to_list(),
            "In month {}, some scenarios are over 5 F beyond any day that was measured, and are extrapolated.",
        ),
        (left_out, "The forecast leaves out {}, where no one was enrolled this year."),
    )
    problems = [text.format(listing(names)) for names, text in findings if names]
    advice = " Say so when filing those figures, or leave those months out with ex_ante.months."
    message = " ".join(problems) + advice if problems else "Every month and temperature forecast is like one measured."
    return Check("everyday_forecast_within_data", not problems, message)
