"""The filed days of an NMEC program, and the forecast of any everyday program."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.rates import DAY_TYPE, IMPACTS, MONTH
from negawatt.dictionary.schema import Column, table

_DAY = (
    *shared.GROUP,
    Column("analysis", "VARCHAR", "What is forecast: `rate` or `nmec`."),
    Column("forecast_year", "INTEGER", "The calendar year forecast."),
    MONTH,
    Column("scenario", "VARCHAR", "The weather scenario; `Observed` is the program year's own weather."),
    Column("day_type", "VARCHAR", "`Monthly peak` or `Average weekday`."),
)
_MEASURES = (
    shared.CUSTOMERS,
    shared.TEMP_F,
    *IMPACTS,
    Column("month_outside_data", "BOOLEAN", "A tenth or more of the customers have no ex post result in this month."),
    Column("temp_outside_data", "BOOLEAN", "A tenth or more are over 5 F beyond the mean of any ex post day."),
)

TABLES = (
    table(
        "nmec_impacts",
        "Everyday savings by hour on each month's average weekday, average weekend day and peak day.",
        (*shared.GROUP, MONTH, DAY_TYPE, shared.HOUR_ENDING),
        (
            Column("period", "VARCHAR", "`Peak` or `Off peak`."),
            shared.CUSTOMERS,
            shared.TEMP_F,
            shared.OBSERVED_KW,
            *IMPACTS,
        ),
    ),
    table(
        "everyday_forecast_hourly",
        "The forecast of a rate or an NMEC program, by hour, under scenario weather.",
        (*_DAY, shared.HOUR_ENDING),
        (*_MEASURES, Column("in_ra_window", "BOOLEAN", "Whether the hour is in the resource adequacy window.")),
    ),
    table(
        "everyday_forecast",
        "The same forecast, averaged over the resource adequacy (RA) window.",
        _DAY,
        (*_MEASURES, Column("ra_window", "VARCHAR", "The RA window of that month and year, such as `16:00-21:00`.")),
    ),
)
