"""Time-of-use rates."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

AVERAGE_WEEKDAY, AVERAGE_WEEKEND, ALL_DAYS = "Average weekday", "Average weekend", "All days"
SUMMER = "Summer"

MONTH = Column("month", "INTEGER", "Month, 1 to 12.")
DAY_TYPE = Column("day_type", "VARCHAR", "`Average weekday`, `Average weekend` or `Monthly peak`.")
REFERENCE_KW = Column("reference_kw", "DOUBLE", "Load without the rate or program, kW a customer.")
IMPACTS = (REFERENCE_KW, shared.IMPACT_KW, shared.SE_KW, *shared.PERCENTILES, shared.REFERENCE_MW, shared.IMPACT_MW)
_MONTHS = Column("months", "VARCHAR", "A month, such as `2025-07`; `Summer`; or `All` for the program year.")
_CUSTOMERS = Column("customers", "DOUBLE", "Customers on the rate, as a mean over the days: the sum of their weights.")


def _usd(name: str, description: str) -> Column:
    return Column(f"{name}_usd", "DOUBLE", f"{description}, dollars a customer a month.")


TABLES = (
    table(
        "rate_impacts",
        "A rate's hourly impacts on each month's average weekday, average weekend day and peak day.",
        (*shared.GROUP, MONTH, DAY_TYPE, shared.HOUR_ENDING),
        (
            Column("period", "VARCHAR", "The price period that the hour is in."),
            _CUSTOMERS,
            shared.TEMP_F,
            shared.OBSERVED_KW,
            *IMPACTS,
            Column("meters", "INTEGER", "Meters on the rate that were measured. Others get their percent impact."),
        ),
    ),
    table(
        "rate_periods",
        "The same impacts averaged over each price period, by month, for the summer and for the year.",
        (
            *shared.GROUP,
            _MONTHS,
            Column("day_type", "VARCHAR", "`Average weekday`, `Average weekend`, `Monthly peak` or `All days`."),
            Column("period", "VARCHAR", "A price period, or `All` for the whole day."),
        ),
        (
            _CUSTOMERS,
            shared.OBSERVED_KW,
            *IMPACTS,
            Column("impact_pct", "DOUBLE", "Impact as a percentage of the reference load."),
        ),
    ),
    table(
        "rate_energy",
        "The change in total use on a rate, and the energy shifted out of the peak period.",
        (*shared.GROUP, _MONTHS),
        (
            _CUSTOMERS,
            Column("observed_kwh", "DOUBLE", "Use on the rate, kWh in total."),
            Column("counterfactual_kwh", "DOUBLE", "Use without the rate, kWh in total."),
            Column("savings_kwh", "DOUBLE", "Counterfactual minus observed use in all hours, kWh in total."),
            Column("margin_kwh", "DOUBLE", "Half the width of the 90% interval of `savings_kwh`."),
            Column("savings_pct", "DOUBLE", "Savings as a percent of the counterfactual."),
            Column("peak_savings_kwh", "DOUBLE", "The reduction in the peak period, kWh in total."),
            Column("peak_margin_kwh", "DOUBLE", "Half the width of the 90% interval of `peak_savings_kwh`."),
            Column("shifted_kwh", "DOUBLE", "The part of that reduction that was used in other hours instead."),
        ),
    ),
    table(
        "rate_bills",
        "What a rate did to bills, and what customers' response did. A positive change is a higher bill.",
        (*shared.GROUP, _MONTHS),
        (
            _CUSTOMERS,
            _usd("old_bill", "The reference load's energy charge at the old prices"),
            _usd("rate_change", "The change from the new prices alone, had use stayed the same"),
            _usd("response_change", "The further change from using energy differently"),
            _usd("response_margin", "Half the width of the 90% interval of `response_change_usd`"),
            _usd("bill_change", "The two changes together"),
            _usd("bill_margin", "Half the width of the 90% interval of `bill_change_usd`"),
            Column("rate_gain_pct", "DOUBLE", "Percent of customers who would pay less from the new prices alone."),
            Column("rate_lose_pct", "DOUBLE", "Percent who would pay more."),
            Column("gain_pct", "DOUBLE", "Percent of customers who pay less after responding."),
            Column("lose_pct", "DOUBLE", "Percent who pay more."),
        ),
    ),
    table(
        "rate_pretrends",
        "How customers on a rate differed from their comparison group on weekdays in the year before the move.",
        (
            shared.PROGRAM_YEAR,
            shared.LCA,
            Column("measure", "VARCHAR", "`trend`: the gap's growth in a year. `level`: the gap, for lots only."),
            Column("period", "VARCHAR", "The peak period's hours, or `All`."),
        ),
        (
            shared.CUSTOMERS,
            Column("load_kw", "DOUBLE", "Their mean load, kW a customer."),
            Column("gap_kw", "DOUBLE", "Theirs less the comparison group's, kW a customer."),
            Column("se_kw", "DOUBLE", "Standard error of `gap_kw`."),
            Column("p_value", "DOUBLE", "The chance of so large a gap between groups that are alike."),
        ),
    ),
    table(
        "peak_days",
        "The day that stands as each month's peak for a rate or an NMEC program.",
        (shared.PROGRAM_YEAR, shared.DATE),
        (
            Column("reason", "VARCHAR", "`highest system load`, `hottest` or `coldest`, of weekdays without events."),
            Column("temp_f", "DOUBLE", "The day's mean temperature in degrees F, weighted by customers."),
            Column("mw", "DOUBLE", "The system's highest hourly load that day, if it is given."),
        ),
    ),
)
