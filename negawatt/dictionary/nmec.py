"""Granular profiles and everyday (NMEC) savings."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

_PERIOD = Column("period", "VARCHAR", "A month, such as `2019-07`, or `All` for the program year.")
_TIME_OF_USE = Column("time_of_use", "VARCHAR", "`Peak`, `Net peak` (by default, part of `Peak`) or `Off peak`.")
_OBSERVED_KWH = Column("observed_kwh", "DOUBLE", "Metered use in the hours measured, kWh in total.")
_COUNTERFACTUAL_KWH = Column("counterfactual_kwh", "DOUBLE", "Use in those hours with no program, kWh in total.")
_SAVINGS_KWH = Column("savings_kwh", "DOUBLE", "Counterfactual minus observed use, kWh in total.")
_SAVINGS_KW = Column("savings_kw", "DOUBLE", "Mean savings in the hours measured, kW a customer.")
_CHOSEN = Column("chosen", "BOOLEAN", "Whether this method gives the published savings.")
_TOTALS = (
    shared.CUSTOMERS,
    _OBSERVED_KWH,
    _COUNTERFACTUAL_KWH,
    _SAVINGS_KWH,
    Column("fsu", "DOUBLE", "Fractional savings uncertainty: `margin_kwh` over the size of `savings_kwh`."),
    Column("margin_kwh", "DOUBLE", "Half the width of the confidence interval of `savings_kwh`."),
    Column("savings_pct", "DOUBLE", "Savings as a percent of the counterfactual; blank unless that is positive."),
    Column("net_savings_kwh", "DOUBLE", "`savings_kwh` times the net-to-gross ratio."),
    Column("normalized_savings_kwh", "DOUBLE", "Savings in those hours in typical weather; blank if none is given."),
    Column("coverage", "DOUBLE", "The share of the customers' reporting hours that were measured."),
)

TABLES = (
    table(
        "granular_profiles",
        "The hourly mean load of each segment of non-participants.",
        (
            shared.PROGRAM_YEAR,
            shared.LCA,
            Column("profile", "VARCHAR", "The year it was defined in, its climate group, size class and load shape."),
            Column("timestamp", "TIMESTAMP", "The start of the hour, on the program's clock."),
        ),
        (
            Column("customers", "DOUBLE", "Accounts averaged in this hour."),
            Column("kw", "DOUBLE", "Their mean load, kW."),
        ),
    ),
    table(
        "nmec_savings",
        "Everyday savings of each group, by month and for the year.",
        (*shared.GROUP, _PERIOD),
        (shared.METHOD, *_TOTALS),
    ),
    table(
        "nmec_peak_savings",
        "The same savings, split by time of use.",
        (*shared.GROUP, _PERIOD, _TIME_OF_USE),
        (shared.METHOD, *_TOTALS, _SAVINGS_KW),
    ),
    table(
        "nmec_hourly",
        "Everyday savings of each group in each hour that was measured.",
        (*shared.GROUP, shared.DATE, shared.HOUR_ENDING),
        (
            shared.CUSTOMERS,
            shared.OBSERVED_KW,
            Column("counterfactual_kw", "DOUBLE", "Load with no program, kW a customer."),
            _SAVINGS_KW,
            Column("normalized_savings_kw", "DOUBLE", "Savings in typical weather, kW a customer."),
            Column("savings_mw", "DOUBLE", "Savings of all the customers, MW."),
        ),
    ),
    table(
        "nmec_method_savings",
        "The year's savings by every method that was run, to show how much the choice matters.",
        (shared.PROGRAM_YEAR, shared.LCA, shared.METHOD),
        (_CHOSEN, *_TOTALS),
    ),
    table(
        "nmec_accuracy",
        "Each method's errors on baseline months that it was not fitted to, in portfolios drawn at random.",
        (
            shared.PROGRAM_YEAR,
            shared.METHOD,
            Column("time_of_use", "VARCHAR", "`All` hours, or `Peak`."),
            Column("sites", "INTEGER", "The size of the portfolios."),
        ),
        (
            Column("is_program_size", "BOOLEAN", "Whether that is the program's size, at which the choice is made."),
            Column("bias_pct", "DOUBLE", "Mean error, percent of load. Positive overstates savings."),
            Column("cvrmse_pct", "DOUBLE", "Root mean square of the portfolios' errors, percent of load."),
            Column("fsu", "DOUBLE", "Margin of error over the savings in `nmec.expected_savings`."),
            Column("meets_target", "BOOLEAN", "Whether `fsu` is within `nmec.target_fsu`."),
            Column("eligible", "BOOLEAN", "Whether the method was among those chosen from."),
            _CHOSEN,
        ),
    ),
    table(
        "nmec_customers",
        "Each participant whose reporting period touches the year: its periods, screens and savings.",
        (shared.PROGRAM_YEAR, shared.METER_ID),
        (
            shared.LCA,
            Column("baseline_from", "DATE", "The first day of the 365-day baseline."),
            Column("reporting_from", "DATE", "The first day of the reporting period."),
            Column("reporting_to", "DATE", "Its last day."),
            Column("baseline_coverage", "DOUBLE", "The share of baseline hours with a reading and a temperature."),
            Column("cvrmse", "DOUBLE", "Baseline CV(RMSE), as a fraction, at the step in `nmec.cvrmse_step`."),
            Column("dropped_for", "VARCHAR", "Why the site is not in the savings; blank if it is."),
            Column("profile", "VARCHAR", "The granular profile that it was assigned."),
            Column("control_ids", "VARCHAR", "Its matched controls, nearest first, joined by `;`."),
            Column("observed_kwh", "DOUBLE", "Its metered use in the hours measured, kWh, unweighted."),
            Column("savings_kwh", "DOUBLE", "Its savings in those hours, kWh, unweighted."),
        ),
    ),
)
