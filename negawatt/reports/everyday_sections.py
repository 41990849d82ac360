"""The report's account of a time-of-use rate, of NMEC savings by day type, and of the forecast of either."""

import calendar
from collections.abc import Iterator

import polars as pl

from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.rates import ALL_DAYS, AVERAGE_WEEKDAY, SUMMER
from negawatt.dictionary.schema import ALL
from negawatt.reports import charts
from negawatt.reports.blocks import (
    Block,
    Columns,
    Figure,
    Headline,
    Section,
    amount,
    between,
    count,
    counted,
    equation,
    number,
    span,
    table,
    under,
)
from negawatt.reports.edition import Edition
from negawatt.reports.everyday_workbooks import peak_name
from negawatt.reports.labels import one_way

_MONTH = pl.col("month").replace_strict(dict(enumerate(calendar.month_name)), return_dtype=pl.String)
_MONTHS = pl.coalesce(
    (pl.col("months") + "-01").str.to_date("%F", strict=False).dt.to_string("%B %Y"),
    pl.col("months").replace(ALL, "Whole year"),
)
_IS_YEAR, _IS_SPAN = pl.col("months") == ALL, pl.col("months").is_in([ALL, SUMMER])
_BY_SCENARIO = pl.col("scenario").str.replace(r"\d+$", ""), pl.col("scenario").str.len_chars(), "scenario"
_IMPACT: Columns = {
    "Customers": count("customers"),
    "Reference load (kW each)": "reference_kw",
    "Impact (kW each)": "impact_kw",
    "90% interval (kW)": span("p05", "p95"),
    "Impact (%)": 100 * pl.col("impact_kw") / pl.when(pl.col("reference_kw") > 0).then("reference_kw"),
    "Impact (MW)": "impact_mw",
}


def everyday_sections(edition: Edition) -> Iterator[Section]:
    if "rate_periods" in edition.tables:
        yield _rate(edition)
    if "nmec_impacts" in edition.tables:
        yield Section("Savings on average and peak days", [*_savings(edition)])
    if "everyday_forecast" in edition.tables:
        yield _forecast(edition)


def rate_methods(edition: Edition) -> Iterator[Block]:
    """For the section on methods."""
    if "rate_impacts" not in edition.tables:
        return
    if lot := edition.settings.get("ex_post.randomized_by"):
        yield (
            f"Groups were drawn by lot ({lot}). The impact is the difference between the lots' loads, adjusted for "
            "each customer's load before the trial, over the difference in their shares on the rate. Customers who "
            "declined or left stay in their lot."
        )
    else:
        yield (
            "Each customer on the rate is matched to customers who stayed on the old one, by their loads in the year "
            "before the move. Odd months are measured with controls matched on even months, and the reverse, so that a "
            "chance likeness in one month is not taken for an impact later. For each month, day type and hour:"
        )
        yield equation("change = load − growth × load in the same month before the move")  # noqa: RUF001
        yield (
            "Growth is that of all non-participants at the weather station. The impact is the controls' mean change "
            "less the participants'. With a large pool, changes are first cleared of what the matched loads predict."
        )
    yield (
        "Standard errors treat each home as one observation, however many days it has and however often it is used as "
        "a control. Holidays count as weekend days, and event days are left out."
    )


def everyday_limits(edition: Edition) -> Iterator[str]:
    """For the section on limits."""
    if "rate_impacts" in edition.tables and not edition.settings.get("ex_post.randomized_by"):
        yield (
            "Controls for the rate were matched, not drawn by lot. Anything else that changed for its customers when "
            "they moved, such as a new vehicle or solar panels, is counted as impact."
        )
    if "rate_bills" in edition.tables:
        yield "Bills are energy charges at the stated prices, without tiers, discounts, taxes or bill protection."
    if "everyday_forecast" in edition.tables:
        yield (
            "The everyday forecast takes enrollment as given, and assumes that future customers respond as today's "
            "do, in every year. Customers who are moved to a rate by default may respond less than those who chose it."
        )


def _rate(edition: Edition) -> Section:
    name, rows = peak_name(edition), edition.tables["rate_periods"]
    whole = edition.whole_program("rate_periods")
    peak = whole.filter(period=name).sort(_IS_SPAN, _IS_YEAR, "months")
    weekdays, peak_days = peak.filter(day_type=AVERAGE_WEEKDAY), peak.filter(day_type=MONTHLY_PEAK)
    by_month = weekdays.filter(~_IS_SPAN).select(label="months", value="impact_kw", low="p05", high="p95")
    groups = one_way(edition, rows.filter(_IS_YEAR, period=name, day_type=AVERAGE_WEEKDAY))
    blocks: list[Block] = [
        "The reference load is what customers would have used on their old rate. A positive impact is a reduction.",
        Figure(
            f"Impact in {name} hours on the average weekday, with its 90% interval.",
            {"": charts.columns("Month", "Impact (kW per customer)")},
            by_month,
        ),
        table(f"{name} hours of the average weekday.", weekdays, {"Month": _MONTHS} | _IMPACT, _IS_SPAN),
        table(f"{name} hours of the monthly peak day.", peak_days, {"Month": _MONTHS} | _IMPACT, _IS_SPAN),
        _peak_days(edition),
        _day_figure(edition, "rate_impacts", name),
        table(
            "The year's impacts by price period, over all days.",
            whole.filter(_IS_YEAR, day_type=ALL_DAYS).sort(pl.col("period") == ALL, pl.col("period") != name),
            {"Period": pl.col("period").replace(ALL, "All hours")} | _IMPACT,
            pl.col("period") == ALL,
        ),
        table(
            f"The year's {name} hours on weekdays, by group.",
            groups[: groups.height * (groups.height > 1)],
            {"Group": "label"} | _IMPACT,
        ),
        *under("Energy saved and shifted", _energy(edition, name)),
        *under("Bills", _bills(edition)),
        *under("Before the move", _pretrends(edition)),
    ]
    years = weekdays.filter(_IS_YEAR).rows(named=True)
    headlines = [
        Headline(
            f"Rate, weekday {name} hours",
            amount(row["impact_mw"], "MW"),
            f"90% interval {between(*(row[end] * row['customers'] / 1000 for end in ('p05', 'p95')))} MW",
            f"{number(row['impact_kw'])} kW a customer, from a mean of {counted(row['customers'], 'customer')}.",
        )
        for row in years
    ]
    findings = [
        f"In {name} hours on weekdays, customers on the rate used {amount(abs(row['impact_kw']), 'kW')} "
        f"{'less' if row['impact_kw'] >= 0 else 'more'} each than they would have on their old rate. The impact's 90% "
        f"interval is {between(row['p05'], row['p95'])} kW."
        for row in years
    ]
    return Section("Impacts of the rate", blocks, headlines, [*findings, *_bill_findings(edition)], key="rate")


def _peak_days(edition: Edition) -> Block:
    columns: Columns = {"Date": "date", "Weekday chosen as the month's": "reason", "Mean temperature (°F)": "temp_f"}
    return table("The monthly peak days.", edition.tables.get("peak_days", pl.DataFrame()), columns)


def _day_figure(edition: Edition, name: str, marked: str) -> Figure:
    hours = edition.whole_program(name).sort("hour_ending")
    days = hours.group_by("day_type", "month").agg(
        pl.col("customers").mean(),
        reference="reference_kw",
        impact="impact_kw",
        low="p05",
        high="p95",
        share=(pl.col("period") == marked).cast(pl.Float64),
    )
    load = pl.col("reference").list.max()
    first = days.sort(pl.col("day_type") != AVERAGE_WEEKDAY, -load, "month").row(0, named=True)
    days = days.sort(pl.col("day_type") != first["day_type"], "day_type", (pl.col("month") - first["month"]) % 12)
    return Figure(
        f"Hourly loads and impact, with the 90% interval. {marked} hours are shaded.",
        charts.event_day_views(),
        days.with_columns(month=_MONTH),
        {"day_type": "Day", "month": "Month"},
        printed=f"{first['day_type']}, {calendar.month_name[first['month']]}",
    )


def _energy(edition: Edition, name: str) -> Iterator[Block]:
    def interval(value: str, margin: str) -> pl.Expr:
        return span((pl.col(value) - pl.col(margin)) / 1000, (pl.col(value) + pl.col(margin)) / 1000)

    yield f"Energy is shifted when it is saved in {name} hours and used at other times instead."
    columns: Columns = {
        "Month": _MONTHS,
        f"Saved in {name} hours (MWh)": pl.col("peak_savings_kwh") / 1000,
        "Of that, shifted (MWh)": pl.col("shifted_kwh") / 1000,
        "Saved in all hours (MWh)": pl.col("savings_kwh") / 1000,
        "90% interval (MWh)": interval("savings_kwh", "margin_kwh"),
        "Saved in all hours (%)": "savings_pct",
    }
    yield table(
        "Change in use.", edition.whole_program("rate_energy").sort(_IS_SPAN, _IS_YEAR, "months"), columns, _IS_SPAN
    )


def _bills(edition: Edition) -> Iterator[Block]:
    if "rate_bills" not in edition.tables:
        return
    yield (
        "The new prices change a bill even if use stays the same. Customers' response changes it further. A positive "
        "change is a higher bill. The shares give each customer its group's response, in proportion to its use, "
        "so they are as uncertain as that response."
    )
    change, margin = pl.col("bill_change_usd"), pl.col("bill_margin_usd")
    columns: Columns = {
        "Group": "label",
        "Old bill ($)": "old_bill_usd",
        "Rate alone ($)": "rate_change_usd",
        "Response ($)": "response_change_usd",
        "Together ($)": change,
        "90% interval ($)": span(change - margin, change + margin),
        "Pay less, rate alone (%)": "rate_gain_pct",
        "Pay less (%)": "gain_pct",
        "Pay more (%)": "lose_pct",
    }
    for months, when in ((ALL, "over the year"), (SUMMER, "in summer")):
        rows = one_way(edition, edition.tables["rate_bills"].filter(months=months))
        yield table(f"Monthly bills {when}, for the average customer.", rows, columns)


def _bill_findings(edition: Edition) -> Iterator[str]:
    bills = edition.whole_program("rate_bills")
    for row in bills.filter(_IS_YEAR).drop_nulls("gain_pct").rows(named=True) if bills.height else ():
        alone, response = (
            f"{'raised' if usd > 0 else 'lowered'} {what} by ${abs(usd):,.2f}"
            for usd, what in ((row["rate_change_usd"], "the average monthly bill"), (row["response_change_usd"], "it"))
        )
        yield (
            f"The new prices alone {alone}, and customers' response {response}. About {row['gain_pct']:.0f}% of "
            f"customers pay less than they would have, and {row['lose_pct']:.0f}% pay more."
        )


def _pretrends(edition: Edition) -> Iterator[Block]:
    columns: Columns = {
        "Measure": pl.col("measure").replace({"trend": "Growth of the gap in a year", "level": "Gap"}),
        "Hours": pl.col("period").replace(ALL, "All day"),
        "Load (kW each)": "load_kw",
        "Difference (kW)": "gap_kw",
        "Standard error (kW)": "se_kw",
    }
    caption = "Weekday load of customers on the rate, less their comparison group's, in the year before the move."
    yield table(caption, edition.whole_program("rate_pretrends"), columns)


def _savings(edition: Edition) -> Iterator[Block]:
    hours = edition.whole_program("nmec_impacts")
    marked = hours.filter(period="Peak")["hour_ending"].unique()
    means = pl.col("customers", "reference_kw", "impact_kw", "p05", "p95", "impact_mw").mean()
    days = hours.filter(pl.col("hour_ending").is_in(marked.implode())).group_by("day_type", "month").agg(means)
    for day_type in (AVERAGE_WEEKDAY, MONTHLY_PEAK) if len(marked) else ():
        caption = f"Savings in the hours ending {marked.min()!s} to {marked.max()!s}: {day_type.lower()}."
        yield table(caption, days.filter(day_type=day_type).sort("month"), {"Month": _MONTH} | _IMPACT)
    yield from (_peak_days(edition), _day_figure(edition, "nmec_impacts", "Peak"))


def _forecast(edition: Edition) -> Section:
    blocks: list[Block] = [
        "Each hour's reference load and impact are fitted to cooling and heating degrees, over this year's average "
        "weekdays and monthly peak days. They are then predicted under scenario weather and scaled by the enrollment "
        "forecast. Figures are means over the resource adequacy hours. Days with events are not in the fit, so an "
        "event program's impacts can be added to these."
    ]
    headlines, findings = [], []
    for (analysis,), rows in edition.whole_program("everyday_forecast").group_by("analysis", maintain_order=True):
        what = "the rate" if analysis == "rate" else "everyday savings"
        days = rows.filter(day_type=MONTHLY_PEAK)
        days = days if days.height else rows
        chosen = pl.col("scenario") == (edition.options.scenario or "")
        order = [pl.col("forecast_year") <= edition.year, "forecast_year", ~chosen]
        order += [~pl.col("scenario").str.contains(r"2\b"), "scenario", -pl.col("reference_kw")]
        day = days.sort(order).row(0, named=True)
        year, month, scenario = day["forecast_year"], day["month"], day["scenario"]
        when = f"{calendar.month_name[month]} {day['day_type'].lower()} day".replace("weekday day", "weekday")
        in_year = rows.filter(forecast_year=year)
        weekdays = in_year.filter(day_type=AVERAGE_WEEKDAY)
        usual = scenario if scenario in weekdays["scenario"] else weekdays["scenario"].min()
        by_month: Columns = {"Month": _MONTH, "Hours": "ra_window", **_IMPACT}
        blocks += [
            table(
                f"Forecast of {what} by weather: {when}, {year}.",
                days.filter(forecast_year=year, month=month).sort(*_BY_SCENARIO),
                {"Weather": "scenario"} | _IMPACT,
            ),
            table(
                f"Monthly peak days of {year}, in {scenario} weather.",
                in_year.filter(day_type=MONTHLY_PEAK, scenario=scenario),
                by_month,
            ),
            table(f"Average weekdays of {year}, in {usual!s} weather.", weekdays.filter(scenario=usual), by_month),
            table(
                f"The {when} by year, in {scenario} weather.",
                days.filter(month=month, scenario=scenario),
                {"Year": pl.col("forecast_year").cast(pl.String)} | _IMPACT,
            ),
        ]
        ends = (None if day[end] is None else day[end] * day["customers"] / 1000 for end in ("p05", "p95"))
        mw, customers = amount(day["impact_mw"], "MW"), counted(day["customers"], "customer")
        detail = f"{when}, {scenario} weather, {day['ra_window']}, {customers}."
        headlines.append(Headline(f"Forecast of {what}, {year}", mw, f"90% interval {between(*ends)} MW", detail))
        findings.append(
            f"The forecast of {what} for the {when} of {year}, in {scenario} weather, is {mw} from {customers}."
        )
    return Section("Forecast of everyday impacts", blocks, headlines, findings)
