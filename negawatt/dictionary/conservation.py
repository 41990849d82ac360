"""Tables of the conservation analysis."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

TABLES = (
    table(
        "conservation",
        "Mean savings over all hours of days without events, since the same months of the year before.",
        (*shared.GROUP, Column("model", "VARCHAR", "`two_period`, `daily` or `daily_weather`.")),
        (
            Column("customers", "DOUBLE", "All who enrolled between the periods and stayed, with a control or not."),
            Column("meters", "INTEGER", "Participants with a control."),
            Column("before_kw", "DOUBLE", "Participants' mean load the year before, kW a customer."),
            shared.OBSERVED_KW,
            Column("control_before_kw", "DOUBLE", "Their controls' mean load the year before."),
            Column("control_after_kw", "DOUBLE", "Their controls' mean load this year."),
            Column("reference_kw", "DOUBLE", "Load without the program, kW a customer."),
            shared.IMPACT_KW,
            shared.SE_KW,
            Column("impact_pct", "DOUBLE", "Impact as a percentage of the controls' load this year."),
            shared.IMPACT_MW,
        ),
    ),
    table(
        "conservation_matches",
        "Each participant's control in the conservation analysis.",
        (shared.PROGRAM_YEAR, shared.METER_ID),
        (
            shared.LCA,
            Column("control_id", "VARCHAR", "The control's meter id."),
            Column("z_score", "DOUBLE", "Mean absolute z-score of the 24 hours, plus that of the daily mean."),
        ),
    ),
)
