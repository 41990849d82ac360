"""Tables for choosing whom to enroll. They are never public."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

TABLES = (
    table(
        "targeting",
        "What each participant, and each customer of the pool, can be expected to deliver in a typical event.",
        (shared.PROGRAM_YEAR, shared.METER_ID),
        (
            shared.LCA,
            Column("enrolled", "BOOLEAN", "Whether the customer has an enrollment date."),
            Column(
                "expected_impact_kw", "DOUBLE", "For a non-participant, if it responded as similar participants do."
            ),
            Column("se_kw", "DOUBLE", "How far the customer's true impact may be from that: one standard deviation."),
            Column("events", "INTEGER", "The events of its own that the estimate draws on."),
            Column("load_kw", "DOUBLE", "Its mean load in the events' hours on comparison days."),
        ),
    ),
    table(
        "targeting_curve",
        "What the best-ranked participants delivered in events that the ranking did not see.",
        (shared.PROGRAM_YEAR, Column("share", "DOUBLE", "The share of participants kept, 0 to 1.")),
        (
            shared.CUSTOMERS,
            Column("targeted_mw", "DOUBLE", "Their impact when ranked by `expected_impact_kw`."),
            Column("by_size_mw", "DOUBLE", "Their impact when ranked by `load_kw`."),
            Column("random_mw", "DOUBLE", "Their impact when chosen at random."),
            Column("over_size_se_mw", "DOUBLE", "Standard error of `targeted_mw` less `by_size_mw`."),
            Column("over_random_se_mw", "DOUBLE", "Standard error of `targeted_mw` less `random_mw`."),
        ),
    ),
)
