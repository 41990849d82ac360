"""Tables of the customer regressions."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

_STARTS_AT = Column("starts_at", "TIMESTAMP", "The event's start, in clock time.")
_LOADS = (shared.OBSERVED_KW, shared.REFERENCE_KW, shared.IMPACT_KW)
_FSL_KW = Column("fsl_kw", "DOUBLE", "Firm service level, kW a customer.")
_ACHIEVEMENT = Column(
    "achievement_rate", "DOUBLE", "Impact / (reference - FSL): 1 is a drop to the FSL. Null if nothing was owed."
)
_EMERGENCY_KW = Column(
    "emergency_kw",
    "DOUBLE",
    "Reduction below the FSL credited to an emergency program: taken from `impact_kw`, added to `observed_kw`.",
)
_CUSTOMER = (shared.PROGRAM_YEAR, shared.METER_ID)

TABLES = (
    table(
        "customer_impacts",
        "Each customer's hourly loads and impacts on the event days on which it was called.",
        (*_CUSTOMER, shared.EVENT, shared.HOUR_ENDING),
        (shared.LCA, *_LOADS, shared.SE_KW),
    ),
    table(
        "customer_events",
        "Each customer's loads and impacts averaged over each event's hours.",
        (*_CUSTOMER, shared.EVENT, _STARTS_AT),
        (
            shared.LCA,
            *_LOADS,
            shared.SE_KW,
            Column("fit", "VARCHAR", "`full`, `no_morning_load`, `no_weather`, `few_days`, or `none` if unestimated."),
            Column("other_event", "BOOLEAN", "Whether another program called the customer on the same date."),
        ),
    ),
    table(
        "customer_fsl",
        "Each customer's firm service level achievement, over an event's full hours or its longest partial hour.",
        (*_CUSTOMER, shared.EVENT, _STARTS_AT),
        (
            shared.LCA,
            Column("full_hours", "INTEGER", "Whole clock hours for which the customer was called."),
            *_LOADS,
            _EMERGENCY_KW,
            _FSL_KW,
            _ACHIEVEMENT,
        ),
    ),
    table(
        "customer_responses",
        "Each customer's mean impact over all its events, and whether it is significant.",
        _CUSTOMER,
        (
            shared.LCA,
            Column("max_demand_kw", "DOUBLE", "The highest hourly load on the days that its regressions read."),
            Column("events", "INTEGER", "Events with an estimate."),
            shared.IMPACT_KW,
            shared.SE_KW,
            Column("response", "VARCHAR", "`reduced` or `increased` if significant, and otherwise `neither`."),
            Column("placebo_impact_kw", "DOUBLE", "The mean impact with a comparison day in each event's place."),
            Column("placebo_response", "VARCHAR", "The same test on `placebo_impact_kw`."),
        ),
    ),
)
