"""Tables of baselines, payments and bills."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

_MONEY = "DECIMAL(18, 2)"
_RULE = Column("rule", "VARCHAR", "The baseline rule.")
_METER = Column("meter_id", "VARCHAR", "The meter. `All` is the rule applied to the summed load, in total kW.")
_EVENT = Column("event", "VARCHAR", "The event's ISO date.")
_STARTS_AT = Column("starts_at", "TIMESTAMP", "The event's start, in clock time.")
_MONTH = Column("month", "VARCHAR", "The month, such as `2019-07`.")
_ADJUSTMENT = Column("adjustment", "DOUBLE", "The ratio applied, after its caps. 1 is no adjustment.")
_KIND = Column("kind", "VARCHAR", "`rebate`, `capacity`, `battery`, `peak_rate` or `bill_protection`.")
_PERIOD = Column("period", "VARCHAR", "The month, or `All` for a statement that covers the program year.")

TABLES = (
    table(
        "baselines",
        "Each customer's baseline in each event hour. In a partial hour, values are for the part under the event.",
        (shared.PROGRAM_YEAR, _RULE, _METER, _EVENT, shared.HOUR_ENDING, _STARTS_AT),
        (
            Column("baseline_kw", "DOUBLE", "The adjusted baseline."),
            _ADJUSTMENT,
            Column("observed_kw", "DOUBLE", "Metered load."),
        ),
    ),
    table(
        "baseline_events",
        "How each baseline was made, and the reduction that it credits.",
        (shared.PROGRAM_YEAR, _RULE, shared.LCA, _METER, _EVENT, _STARTS_AT),
        (
            Column("days_used", "VARCHAR", "The dates averaged, latest first."),
            Column("days_status", "VARCHAR", "`full`; `short` (fewer than the rule asks); or `none` (no baseline)."),
            Column("event_day_kw", "DOUBLE", "Mean load in the adjustment hours on the event day."),
            Column("baseline_days_kw", "DOUBLE", "Mean load in those hours on the days used."),
            _ADJUSTMENT,
            Column("adjustment_status", "VARCHAR", "`applied`, `capped`, `no_hours`, `not_positive` or `none`."),
            Column("hours", "DOUBLE", "Hours dispatched."),
            Column("baseline_kw", "DOUBLE", "The adjusted baseline, averaged over the event."),
            Column("observed_kw", "DOUBLE", "Metered load, averaged over the event; blank if it has a gap."),
            Column("reduction_kwh", "DOUBLE", "Baseline minus observed energy. Negative is an increase."),
        ),
    ),
    table(
        "baseline_accuracy",
        "Baseline errors over the event window, in kW a customer. A positive error is a baseline that is too high.",
        (
            shared.PROGRAM_YEAR,
            _RULE,
            Column("days", "VARCHAR", "`event` (against the evaluated reference) or `event-like` (against the meter)."),
            Column("day_type", "VARCHAR", "`Weekday`, `Weekend` (with holidays) or `All`."),
            Column("level", "VARCHAR", "A case is a day for one `customer`, the `customer mean` or the `summed load`."),
        ),
        (
            Column("cases", "BIGINT", "Cases compared."),
            Column("baseline_kw", "DOUBLE", "Mean baseline."),
            Column("true_kw", "DOUBLE", "Mean of what it is compared with."),
            Column("mean_error_kw", "DOUBLE", "Mean error: the bias."),
            Column("mean_abs_error_kw", "DOUBLE", "Mean absolute error."),
            Column("sd_error_kw", "DOUBLE", "Standard deviation of the errors."),
            Column("mean_error_pct", "DOUBLE", "Mean error as a percentage of `true_kw`."),
            *(
                Column(f"p{level}", "DOUBLE", f"The {level}th percentile of the errors.")
                for level in (10, 25, 50, 75, 90)
            ),
            Column(
                "real_kw", "DOUBLE", "Mean real reduction. On event-like days, the evaluated percentage is imposed."
            ),
            Column("credited_kw", "DOUBLE", "Mean reduction credited, when increases are credited as zero."),
            Column("paid_for_noise_kw", "DOUBLE", "The part of it that is beyond the real reduction."),
            Column("unpaid_kw", "DOUBLE", "Real reduction that is not credited."),
            Column("credited_without_response_kw", "DOUBLE", "What would be credited if no one did anything."),
        ),
    ),
    table(
        "settlement_events",
        "What each baseline credits in each event, beside the evaluated impact. Totals use the sample weights.",
        (shared.PROGRAM_YEAR, _RULE, _EVENT, _STARTS_AT),
        (
            Column("customers", "DOUBLE", "Customers with a baseline and readings."),
            Column("reducers", "DOUBLE", "Those below their baseline."),
            Column("reducers_kwh", "DOUBLE", "Their reduction: what a rebate pays for."),
            Column("increasers_kwh", "DOUBLE", "The (negative) reduction of the rest."),
            Column("net_kwh", "DOUBLE", "The two together."),
            Column("summed_load_kwh", "DOUBLE", "The reduction by the rule on the summed load, for as many customers."),
            Column("evaluated_kwh", "DOUBLE", "The ex post impact of as many customers."),
        ),
    ),
    table(
        "statements",
        "What each customer is paid. This is the only place where money is rounded.",
        (
            shared.PROGRAM_YEAR,
            _KIND,
            _PERIOD,
            shared.LCA,
            Column("meter_id", "VARCHAR", "The meter; `All` for capacity."),
        ),
        (
            Column("quantity", "DOUBLE", "kWh credited (rebate), kW paid for (battery), or kW nominated (capacity)."),
            Column("rate_usd", "DOUBLE", "The price of one unit of it."),
            Column("amount_usd", _MONEY, "Dollars to the customer. Negative is a charge."),
        ),
    ),
    table(
        "payment_totals",
        "The statements, added up.",
        (*shared.GROUP, _KIND, _PERIOD),
        (Column("statements", "INTEGER", "Statements."), Column("amount_usd", _MONEY, "Their sum.")),
    ),
    table(
        "capacity_payments",
        "Performance against each month's nomination.",
        (shared.PROGRAM_YEAR, shared.LCA, _MONTH),
        (
            Column("nominated_kw", "DOUBLE", "The nomination."),
            Column("events", "INTEGER", "Events in the month."),
            Column("delivered_kw", "DOUBLE", "Mean reduction over the event hours that could be measured."),
            Column("performance", "DOUBLE", "Delivered over nominated kW."),
            Column("payment_share", "DOUBLE", "The share of the full payment that the performance table gives."),
            Column("energy_kwh", "DOUBLE", "The reductions that the energy payment is for."),
            Column("amount_usd", _MONEY, "The statement; blank if an event lacks meter data, or none was measured."),
        ),
    ),
    table(
        "battery_payments",
        "The program's mean discharge in the payable window, by month.",
        (shared.PROGRAM_YEAR, _MONTH),
        (
            Column("customers", "INTEGER", "Participants enrolled on any payable day."),
            Column("coverage", "DOUBLE", "The share of their payable intervals that have readings."),
            Column("measured_kw", "DOUBLE", "Total discharge, with missing readings as zero."),
            Column("payable_kw", "DOUBLE", "The same, within the program's cap."),
            Column("savings_kw", "DOUBLE", "Total discharge, with missing readings as the average participant's."),
            Column("amount_usd", _MONEY, "The sum of the statements."),
        ),
    ),
    table(
        "inverter_checks",
        "The inverter's reading of the home's net load against the utility meter's, in hours that have both.",
        (shared.PROGRAM_YEAR, Column("meter_id", "VARCHAR", "The meter; `All` is all of them together.")),
        (
            Column("hours", "BIGINT", "Hours compared."),
            Column("difference_pct", "DOUBLE", "Inverter minus meter, as a percentage of the meter's absolute energy."),
            Column("abs_difference_pct", "DOUBLE", "The same with each hour's difference taken as positive."),
            Column("passed", "BOOLEAN", "Whether `difference_pct` is within the tolerance."),
        ),
    ),
    table(
        "peak_bills",
        "What the critical peak rate did to each customer's bill.",
        (shared.PROGRAM_YEAR, shared.METER_ID),
        (
            shared.LCA,
            Column("event_kwh", "DOUBLE", "Energy used under events."),
            Column("credit_kwh", "DOUBLE", "Other summer energy, while enrolled."),
            Column("surcharge_usd", "DOUBLE", "The surcharge, not rounded."),
            Column("credit_usd", "DOUBLE", "The credit, not rounded."),
            Column("bill_change_usd", _MONEY, "Surcharge minus credit. Positive is a higher bill."),
            Column("protected", "BOOLEAN", "Whether this is the first full summer, or a part before it."),
            Column("refund_usd", _MONEY, "The increase, if protected."),
            Column("months", "INTEGER", "Summer months with readings, while enrolled."),
            Column("coverage", "DOUBLE", "The share of the whole season's billable hours with readings."),
        ),
    ),
    table(
        "bill_summary",
        "Bill changes by group. Refunds count everyone; the other columns need `min_months` of readings.",
        (
            *shared.GROUP,
            Column("protection", "VARCHAR", "`Protected`, `Unprotected` or `All`."),
            Column("bill_change", "VARCHAR", "`Increased`, `Decreased`, `Unchanged` or `All`."),
        ),
        (
            Column("customers", "INTEGER", "Customers."),
            Column("customers_pct", "DOUBLE", "Their percentage of those with the same group and protection."),
            Column("mean_change_usd", "DOUBLE", "Their mean bill change."),
            Column("refunds", "INTEGER", "Customers refunded."),
            Column("refund_usd", _MONEY, "The sum of the refunds."),
            Column("mean_refund_usd", "DOUBLE", "Their mean."),
        ),
    ),
)
