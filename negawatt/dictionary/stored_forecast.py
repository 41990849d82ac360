"""The tables behind the view `ex_ante_hourly`. They are in the schema `stored`, and their layout may change."""

from negawatt.dictionary import ex_ante
from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, Table, table

HOURLY = ex_ante.TABLES[0]
CURVES = {"temp_f": "temp_curve", "reference_kw": "reference_curve", "impact_kw": "impact_curve", "se_kw": "se_curve"}
"""Each measure, and the column that says which curve holds its hours."""
MARKS = {
    column.name: f"{column.name}_bits"
    for column in HOURLY.columns
    if column.sql_type == "BOOLEAN" and column.name != "month_without_events"
}
"""Each flag that varies by hour, and the column that has a bit for each hour."""

DAYS = table(
    "ex_ante_days",
    "A row for each day of `ex_ante_hourly`.",
    HOURLY.columns[: HOURLY.key_columns - 1],
    (
        shared.CUSTOMERS,
        Column("month_without_events", "BOOLEAN", "None of the events fitted fell in this month."),
        Column("may_export", "BOOLEAN", "Whether an impact can be larger than the reference load."),
        *(Column(curve, "INTEGER", f"The curve that holds `{name}`.") for name, curve in CURVES.items()),
        *(Column(bits, "INTEGER", f"`{name}`, with the lowest bit for hour ending 1.") for name, bits in MARKS.items()),
        *(
            Column(f"{each.name}_score", "DOUBLE", f"Standard errors from the impact to `{each.name}`.")
            for each in shared.PERCENTILES
        ),
    ),
)
DAY_CURVES = table(
    "ex_ante_curves",
    "Each distinct run of 24 hourly values, which many forecast years share.",
    (shared.PROGRAM_YEAR, shared.LCA, Column("curve", "INTEGER", "Its number within the program year and LCA.")),
    (Column("hours", "DOUBLE[]", "The values, from hour ending 1."),),
)
WHOLE_ROWS = Table(
    "ex_ante_rows",
    "Rows of `ex_ante_hourly` that are kept whole, as an everyday program's are.",
    HOURLY.columns,
    HOURLY.key_columns,
)
