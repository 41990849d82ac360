"""Prices the baselines and the billable usage, and writes the statements."""

import polars as pl

from negawatt.clock import year_dates
from negawatt.dictionary.schema import ALL
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.descriptions import some_of
from negawatt.intake.quality.issues import Issue
from negawatt.methods.customers import applies_to, enrolled_on
from negawatt.methods.settlement import battery, bills, payments
from negawatt.methods.settlement.money import payment_totals, statements
from negawatt.settings.settlement import BatterySettings, BillSettings, CapacitySettings, RebateSettings
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import has_input, input_file, named_columns
from negawatt.workflows.settlement.baselines import has_baselines, settlement_settings
from negawatt.workflows.settlement.billable_usage import has_battery_payments, has_peak_bills, months_without_data
from negawatt.workflows.steps import Check, Output

Tables = dict[str, pl.DataFrame]
CHECKS = {
    "inverters_match_meters": "Inverters agree with the utility meters, within the tolerance.",
    "bills_cover_the_season": "Peak bills and their refunds rest on readings for at least 98% of the billable hours.",
    "events_are_settled": "Every event in a month with meter data could be measured, and counts in its payments.",
}
_LEAST_BILL_COVERAGE = 0.98


def has_payments(context: Context) -> bool:
    settings = context.settings.settlement
    if settings is None:
        return False
    by_baseline = settings.capacity is not None or (settings.rebate is not None and has_baselines(context))
    return by_baseline or has_battery_payments(context) or has_peak_bills(context)


def price_payments(context: Context) -> Output:
    """The year's statements, and their totals by group."""
    settings, output = settlement_settings(context), Output()
    roster = context.input("roster", program_year=context.year)
    parts, unmeasured = [], _unmeasured_events(context, roster)
    if settings.rebate or settings.capacity:
        output.checks.append(_events_are_settled(unmeasured))
    if settings.rebate and has_baselines(context):
        parts.append(_rebates(context, roster, settings.rebate, output))
    if settings.capacity:
        parts.append(_capacity(context, roster, settings.capacity, unmeasured))
    if settings.battery and has_battery_payments(context):
        parts.append(_battery(context, settings.battery, output))
    if settings.bills and has_peak_bills(context):
        parts.append(_bills(context, roster, settings.bills, output))
    paid = pl.concat(part.pop("statements") for part in parts)
    totals = payment_totals(paid, roster, context.settings.program.segments)
    tables = {name: frame for part in parts for name, frame in part.items()}
    output.tables = context.labelled(tables | {"statements": paid, "payment_totals": totals})
    return output


def _unmeasured_events(context: Context, roster: pl.DataFrame) -> pl.DataFrame:
    """The `lca` and `date` of each dispatch that has no meter data, though later dates or others in its month have."""
    with_data = context.input("data_days", program_year=context.year)["date"]
    day = pl.col("starts_at").dt.date()
    is_due = (day < with_data.max()) | day.dt.month_start().is_in(with_data.dt.month_start().implode())
    events = context.input("events", program_year=context.year)
    events = events.filter(pl.col("program").is_null(), ~day.is_in(with_data.implode()), is_due)
    rows = [
        (lca, date)
        for date, limits in events.select(day, "applies_to").rows()
        for lca in roster.filter(applies_to(roster, limits) & enrolled_on(roster, date))["lca"].unique()
    ]
    return pl.DataFrame(rows, {"lca": pl.String, "date": pl.Date}, orient="row").unique().sort("date", "lca")


def _events_are_settled(unmeasured: pl.DataFrame) -> Check:
    dates = unmeasured["date"].unique().sort().cast(pl.String).to_list()
    message = (
        f"Events on {some_of(dates, 5)} have no meter data. They earn no rebate, and their months' capacity payments "
        "are held back. Add those days' readings, or remove an event that was not called."
    )
    return Check("events_are_settled", not dates, message if dates else "Every event that is due has meter data.")


def _settled_events(context: Context) -> pl.DataFrame:
    """Rows of `baseline_events` for the rule that payments use."""
    events = [*context.read_all("settlement", "baseline_events"), context.read("summed_baselines", "baseline_events")]
    return pl.concat(events).filter(rule=settlement_settings(context).baselines[0])


def _rebates(context: Context, roster: pl.DataFrame, settings: RebateSettings, output: Output) -> Tables:
    if settings.class_column:
        (column,) = named_columns(context, roster.columns, "settlement.rebate.class_column", [settings.class_column])
        settings = settings.model_copy(update={"class_column": column})
        classes = set(roster[column].cast(pl.String).str.to_lowercase())
        for name in (name for name in settings.class_usd_per_kwh if name.casefold() not in classes):
            output.issues.append(Issue(SETTINGS_FILE, "unused_rebate_class", 1, "its rate is paid to no one", name))
    return {
        "statements": payments.rebates(_settled_events(context).filter(pl.col("meter_id") != ALL), roster, settings)
    }


def _capacity(context: Context, roster: pl.DataFrame, settings: CapacitySettings, unmeasured: pl.DataFrame) -> Tables:
    file = input_file(context, "nominations")
    if not has_input(context, "nominations"):
        raise InputError(file, "[settlement.capacity] needs this file", "Add it, with the columns month and kw.")
    nominations = context.input("nominations").select(
        pl.col("lca").fill_null(ALL), pl.col("month").dt.to_string("%Y-%m"), nominated_kw="kw"
    )
    faults = (
        (~nominations["lca"].is_in([ALL, *roster["lca"].unique()]), "is for an LCA that no customer is in"),
        (nominations.select("lca", "month").is_duplicated(), "is listed twice"),
        (nominations["nominated_kw"].fill_null(-1) < 0, "is blank or negative"),
        (
            nominations.select((pl.col("lca").eq(ALL).any() & pl.len().gt(1)).over("month")).to_series(),
            "overlaps another",
        ),
    )
    for wrong, cause in faults:
        for lca, month, _ in nominations.filter(wrong).rows():
            raise InputError(file, f"the nomination for {lca} in {month} {cause}", "Correct it.")
    months = context.input("data_days", program_year=context.year).filter("well_covered")["date"].dt.to_string("%Y-%m")
    nominations = nominations.filter(pl.col("month").is_in(months.implode()), pl.col("nominated_kw") > 0)
    schema = {"lca": pl.String, "event": pl.String, "hours": pl.Float64, "reduction_kwh": pl.Float64}
    events = _settled_events(context).filter(meter_id=ALL) if has_baselines(context) else pl.DataFrame(schema=schema)
    months_paid = payments.capacity_payments(nominations, events, settings)
    # Or a month whose only event lacks data would be paid in full, as if it had none.
    waiting = pl.concat([unmeasured, unmeasured.with_columns(lca=pl.lit(ALL))])
    held = waiting.select(pl.struct("lca", month=pl.col("date").dt.to_string("%Y-%m"))).to_series()
    is_held = pl.struct("lca", "month").is_in(held.implode())
    months_paid = months_paid.with_columns(
        pl.when(~is_held).then(pl.col(name)).alias(name) for name in ("payment_share", "amount_usd")
    )
    rows = months_paid.drop_nulls("amount_usd").with_columns(
        period="month", quantity="nominated_kw", rate_usd=pl.lit(settings.usd_per_kw_month, pl.Float64)
    )
    return {"capacity_payments": months_paid, "statements": statements(rows, "capacity", pl.col("amount_usd"))}


def _battery(context: Context, settings: BatterySettings, output: Output) -> Tables:
    by_customer, by_interval, inverters = (
        pl.concat(context.read_all("battery_discharge", table))
        for table in ("battery_discharge", "intervals", "inverters")
    )
    if not by_interval["read"].sum():
        cause = f"no participant has readings with channel = battery in the payable window of {context.year}"
        raise InputError("data/meters", cause, "Add them, or remove [settlement.battery].")
    paid, months = battery.battery_payments(by_customer, by_interval, settings)
    checked = battery.inverter_checks(inverters, settings.inverter_tolerance_pct)
    for difference_pct, passed in checked.filter(meter_id=ALL).select("difference_pct", "passed").rows():
        outside = checked.filter(pl.col("meter_id") != ALL, ~pl.col("passed")).height
        message = (
            f"Inverters read {difference_pct:+.2f}% against the meters; {outside} homes are outside the tolerance."
        )
        output.checks.append(Check("inverters_match_meters", passed, message))
    return {"statements": paid, "battery_payments": months, "inverter_checks": checked}


def _bills(context: Context, roster: pl.DataFrame, settings: BillSettings, output: Output) -> Tables:
    segments = context.settings.program.segments
    dates = year_dates(context.year, context.settings.program.first_month)
    first_summer_day = dates[bills.in_season(dates, settings.first_day, settings.first_day)][0].item()
    rows, paid = bills.peak_bills(pl.concat(context.read_all("peak_usage")), first_summer_day, settings)
    output.checks.append(_bill_coverage(rows, months_without_data(context, settings.first_day, settings.last_day)))
    summary = bills.bill_summary(
        rows.join(roster.select("meter_id", *segments), "meter_id"), segments, settings.min_months
    )
    return {"statements": paid, "peak_bills": rows, "bill_summary": summary}


def _bill_coverage(rows: pl.DataFrame, absent_months: list[str]) -> Check:
    coverage = float(rows["coverage"].fill_null(0).to_numpy().mean())
    message = f"Bills rest on readings for {coverage:.1%} of the billable hours."
    if passed := coverage >= _LEAST_BILL_COVERAGE and not absent_months:
        return Check("bills_cover_the_season", passed, message)
    message += f" There is no meter data for {some_of(absent_months, 6)}." if absent_months else ""
    message += (
        " Missing hours earn no credit, so bill increases, and the refunds of "
        f"${rows['refund_usd'].sum():,.2f}, may be too high. Add the missing readings before anything is paid."
    )
    return Check("bills_cover_the_season", False, message)
