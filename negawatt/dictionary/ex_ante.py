"""Tables of ex ante forecasts, and of how they compare with ex post results."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

MONTHLY_PEAK = "Monthly peak"
TYPICAL_EVENT = "Typical event"
TYPICAL_MONTH = 8
"""The month of the typical event day, where nothing says otherwise."""
LEVELS = ("program", "portfolio")
ENROLLMENT_CASES = ("low", "high")
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_FORECAST_YEAR = Column("forecast_year", "INTEGER", "The calendar year forecast.")
_MONTH = Column("month", "INTEGER", "Month, 1 to 12.")
_SCENARIO = Column("scenario", "VARCHAR", "The weather scenario, as its file names it.")
_DAY_TYPE = Column("day_type", "VARCHAR", "`Monthly peak` or `Typical event`.")
_LEVEL = Column("level", "VARCHAR", "`program` if it is called alone; `portfolio` if other programs are called too.")
_DAY = (*shared.GROUP, _FORECAST_YEAR, _MONTH, _SCENARIO, _DAY_TYPE, _LEVEL)
_MEASURES = (
    shared.CUSTOMERS,
    shared.TEMP_F,
    shared.REFERENCE_KW,
    shared.IMPACT_KW,
    shared.SE_KW,
    *shared.PERCENTILES,
    shared.REFERENCE_MW,
    shared.IMPACT_MW,
)
_FLAGS = (
    Column("month_outside_data", "BOOLEAN", "A tenth or more of the customers have no fitted loads in this month."),
    Column("temp_outside_data", "BOOLEAN", "A tenth or more of the customers are outside the temperatures fitted."),
    Column("month_without_events", "BOOLEAN", "None of the events fitted fell in this month."),
    Column("hour_without_events", "BOOLEAN", "The event covers a time of day that no fitted event did."),
    Column("longer_than_events", "BOOLEAN", "The event has run longer than any fitted event."),
)

TABLES = (
    table(
        "ex_ante_hourly",
        "Forecast hourly loads and impacts under scenario weather.",
        (*_DAY, shared.HOUR_ENDING),
        (
            *_MEASURES,
            Column("in_event", "BOOLEAN", "Whether the hour is in the forecast event window."),
            Column("in_ra_window", "BOOLEAN", "Whether the hour is in the month's resource adequacy window."),
            *_FLAGS,
        ),
    ),
    table(
        "ex_ante_summary",
        "Forecast loads and impacts averaged over the resource adequacy (RA) window.",
        _DAY,
        (
            *_MEASURES,
            Column("impact_pct", "DOUBLE", "Impact as a percentage of the reference load."),
            Column("max_impact_kw", "DOUBLE", "The largest hourly impact in the RA window, kW a customer."),
            Column("max_impact_mw", "DOUBLE", "The largest hourly impact in the RA window, MW."),
            Column("event_impact_kw", "DOUBLE", "The mean impact over the event window, kW a customer."),
            Column("event_impact_mw", "DOUBLE", "The mean impact over the event window, MW."),
            *_FLAGS,
            Column("event_se_kw", "DOUBLE", "Standard error of `event_impact_kw`."),
            Column("day_se_kw", "DOUBLE", "Standard error of the mean impact over the day's 24 hours."),
            Column(
                "single_event_p05",
                "DOUBLE",
                "One event in 20 gives less than this, kW a customer; blank with under three past events.",
            ),
            Column("single_event_p95", "DOUBLE", "One event in 20 gives more than this, kW a customer."),
            *(
                Column(
                    f"{case}_enrollment_{name}", "DOUBLE", f"`{of}` in the {case} case, if the enrollment file has one."
                )
                for case in ENROLLMENT_CASES
                for name, of in (("customers", "customers"), ("mw", "impact_mw"))
            ),
            Column("event_window", "VARCHAR", "The forecast event's hours, such as `16:00-21:00`."),
            Column("ra_window", "VARCHAR", "The RA window of that month and year."),
            Column("ra_hours_missed", "INTEGER", "RA hours that are outside the event."),
            Column(
                "degrees_beyond_events",
                "DOUBLE",
                "Mean degrees F by which the event's hours are outside the temperatures of past event hours.",
            ),
        ),
    ),
    table(
        "ex_ante_slice_of_day",
        "Hourly impacts of all segments together on each month's peak day, with a column a month.",
        (shared.PROGRAM_YEAR, shared.LCA, _FORECAST_YEAR, _SCENARIO, _LEVEL, shared.HOUR_ENDING),
        [
            Column(f"{name}_mw", "DOUBLE", f"Impact in month {month}, MW; blank if the month is not forecast.")
            for month, name in enumerate(MONTH_NAMES, 1)
        ],
    ),
    table(
        "ex_ante_coefficients",
        "The fitted terms of the `auto`, `battery` or `temperature` method.",
        (
            shared.PROGRAM_YEAR,
            Column("period", "VARCHAR", "`before`, `event` or `after`."),
            Column("term", "VARCHAR", "What the coefficient multiplies, and the hours and customers it applies to."),
        ),
        (
            Column(
                "estimate",
                "DOUBLE",
                "kW at the mean load of past events. Under `temperature`: kW, kW a degree F, or a share of "
                "the last event hour's impact.",
            ),
            Column("standard_error", "DOUBLE", "Standard error of the estimate."),
        ),
    ),
    table(
        "ex_ante_candidates",
        "How well each candidate model predicts an event that was left out of its fit.",
        (
            shared.PROGRAM_YEAR,
            Column("pooling", "VARCHAR", "`fixed` or `partial`."),
            Column(
                "penalty",
                "DOUBLE",
                "`temperature`: the pull toward the common terms, in event hours of average weight.",
            ),
            Column("form", "VARCHAR", "What the impact is proportional to."),
        ),
        (
            Column("rmse_kw", "DOUBLE", "Weighted root mean square error; blank with too few events to tell."),
            Column("chosen", "BOOLEAN", "Whether it has the most weight."),
            Column("weight", "DOUBLE", "Its share in the forecast."),
        ),
    ),
    table(
        "ex_ante_achievement",
        "The achievement rate that the `firm_service_level` method assumes for each customer.",
        (shared.PROGRAM_YEAR, shared.METER_ID),
        (
            shared.LCA,
            Column("size_group", "VARCHAR", "The customer's size group."),
            Column("fsl_kw", "DOUBLE", "The firm service level that the forecast uses."),
            Column("achievement", "DOUBLE", "Impact over reference load minus firm service level; 1 is exactly met."),
            Column("basis", "VARCHAR", "The date of the event it comes from, `average` or `changed FSL`."),
            Column("first_hour_achievement", "DOUBLE", "The rate that the forecast uses in an event's first hour."),
            Column("last_hour_achievement", "DOUBLE", "The rate that it uses in the last."),
        ),
    ),
    table(
        "reconciliation",
        "Walks from one result to another, a cause at a time. The changes add up to the difference.",
        (
            shared.PROGRAM_YEAR,
            shared.LCA,
            Column(
                "comparison",
                "VARCHAR",
                "`prior ex post to ex post`, `ex post to ex ante`, `prior ex ante to ex post` or "
                "`prior ex ante to ex ante`.",
            ),
            Column("scenario", "VARCHAR", "The weather scenario of the forecast; blank between two ex post results."),
            Column("step", "INTEGER", "The order of the step; 0 is the start."),
        ),
        (
            Column(
                "factor",
                "VARCHAR",
                "`start`, `model fit`, `enrollment`, `customer mix`, `weather`, `window`, `hours averaged`, "
                "`performance`, `unexplained` or `end`.",
            ),
            Column("description", "VARCHAR", "What the step changes, or which result the start or end is."),
            shared.CUSTOMERS,
            shared.IMPACT_KW,
            Column("impact_mw", "DOUBLE", "The impact once the step is made, MW."),
            Column("change_mw", "DOUBLE", "What the step adds, MW; blank at the start and end."),
        ),
    ),
    table(
        "ex_ante_backtest",
        "The year before's model, given this year's event weather, windows and customers, against ex post.",
        (
            shared.PROGRAM_YEAR,
            shared.LCA,
            shared.EVENT,
            Column("starts_at", "TIMESTAMP", "Start, in clock time. `Average` takes its first event's."),
        ),
        (
            Column("fitted_year", "INTEGER", "The program year whose model made the forecast."),
            shared.CUSTOMERS,
            shared.TEMP_F,
            Column("forecast_reference_kw", "DOUBLE", "Forecast reference load over the event, kW a customer."),
            Column("ex_post_reference_kw", "DOUBLE", "Ex post reference load over the event, kW a customer."),
            Column("forecast_kw", "DOUBLE", "Forecast impact over the event, kW a customer."),
            Column("forecast_se_kw", "DOUBLE", "Standard error of `forecast_kw`."),
            Column("ex_post_kw", "DOUBLE", "Ex post impact over the event, kW a customer."),
            Column("ex_post_se_kw", "DOUBLE", "Standard error of `ex_post_kw`."),
            Column("error_pct", "DOUBLE", "Forecast minus ex post, as a percentage of ex post."),
        ),
    ),
)
