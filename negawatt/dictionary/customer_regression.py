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
_METERS = Column("meters", "INTEGER", "Meters behind the row. `Average` takes the fewest of its events.")
_MEGAWATTS = (shared.REFERENCE_MW, shared.IMPACT_MW)
_MODEL = Column("model", "VARCHAR", "Season and day type, such as `summer weekday`; or `all days` for a blend.")
_SEARCH_GROUP = Column("search_group", "VARCHAR", "The values of the `search_by` columns.")
_SENSITIVE = Column("weather_sensitive", "BOOLEAN", "Whether load rises significantly with degree days.")
_SEARCHED = (shared.PROGRAM_YEAR, _MODEL, _SEARCH_GROUP, _SENSITIVE)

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
    table(
        "fsl_achievement",
        "Firm service level achievement of the customers who have an FSL and an estimate, from `customer_fsl`.",
        (*shared.GROUP, shared.EVENT, _STARTS_AT),
        (
            shared.CUSTOMERS,
            _METERS,
            *_LOADS,
            _EMERGENCY_KW,
            _FSL_KW,
            *_MEGAWATTS,
            Column("fsl_mw", "DOUBLE", "Firm service level of all the customers, MW."),
            _ACHIEVEMENT,
            Column("met_share", "DOUBLE", "Share of the customers whose load was at or below their FSL, 0 to 1."),
        ),
    ),
    table(
        "attribute_impacts",
        "Impacts over each event's hours by industry group, size group and each `report_by` column, one at a time.",
        (
            shared.PROGRAM_YEAR,
            shared.LCA,
            Column("attribute", "VARCHAR", "`industry_group`, `size_group`, or a customer column."),
            Column("value", "VARCHAR", "The attribute's value, or `Unknown` where blank."),
            shared.EVENT,
            _STARTS_AT,
        ),
        (shared.CUSTOMERS, _METERS, *_LOADS, shared.SE_KW, *_MEGAWATTS, _FSL_KW, _ACHIEVEMENT),
    ),
    table(
        "interval_impacts",
        "Impacts by quarter hour around each event, for the customers who have 15-minute or finer data.",
        (
            *shared.GROUP,
            shared.EVENT,
            _STARTS_AT,
            Column("interval_starts_at", "TIMESTAMP", "The start of the quarter hour, in clock time."),
        ),
        (
            Column("event_share", "DOUBLE", "Share of the quarter hour under the event, 0 to 1."),
            shared.CUSTOMERS,
            _METERS,
            *_LOADS,
            *_MEGAWATTS,
            _FSL_KW,
            _ACHIEVEMENT,
        ),
    ),
    table(
        "responders",
        "The share of customers whose mean impact is significant, beside the share that chance gives.",
        shared.GROUP,
        (
            shared.CUSTOMERS,
            _METERS,
            shared.IMPACT_KW,
            Column("reduced_share", "DOUBLE", "Share with a significant reduction, 0 to 1: the responders."),
            Column("increased_share", "DOUBLE", "Share with a significant increase."),
            Column("chance_share", "DOUBLE", "The `reduced_share` that the test's confidence implies with no effect."),
            Column("placebo_share", "DOUBLE", "The `reduced_share` found with a comparison day in each event's place."),
            Column("responder_impact_kw", "DOUBLE", "Mean impact of the responders, kW a customer."),
            Column("responder_impact_mw", "DOUBLE", "Impact of all the responders, MW."),
            Column(
                "placebo_impact_kw", "DOUBLE", "Mean impact of those in `placebo_share`: what selection alone gives."
            ),
        ),
    ),
    table(
        "weather_sensitivity",
        "Whether each customer's afternoon load follows the weather, and its group. In a blend, all have weather.",
        (*_CUSTOMER, _MODEL),
        (shared.LCA, _SEARCH_GROUP, _SENSITIVE, Column("t_value", "DOUBLE", "The largest t value of its slopes.")),
    ),
    table(
        "typical_loads",
        "Whether an LCA's learned response to weather can be a variable in its customers' regressions.",
        (shared.PROGRAM_YEAR, shared.LCA, _MODEL),
        (
            Column("effective_customers", "DOUBLE", "How many equal customers would give as steady an average."),
            Column("explained", "DOUBLE", "Share of the average load's variance predicted, with each day left out."),
            Column("usable", "BOOLEAN", "If false, its customers take the best specification without it."),
        ),
    ),
    table(
        "specification_scores",
        "How well each specification predicts a group's average load in event hours, on event-like days left out.",
        (*_SEARCHED, Column("specification", "VARCHAR", "Its weather variables and other terms.")),
        (
            shared.CUSTOMERS,
            _METERS,
            Column("test_hours", "INTEGER", "Hours scored."),
            Column("mpe_pct", "DOUBLE", "Mean percentage error. Positive overstates the load."),
            Column("mape_pct", "DOUBLE", "Mean absolute percentage error."),
            Column("margin_pct", "DOUBLE", "What it must beat the default by, so that luck does not choose it."),
            Column("adjusted_r2", "DOUBLE", "Adjusted R squared on all the days without events."),
            Column("chosen", "BOOLEAN", "Whether the group's customers take it. In a blend, it has the most weight."),
            Column("weight", "DOUBLE", "Its share of the reference load, 0 to 1."),
        ),
    ),
    table(
        "specification_shapes",
        "A group's average load on each event-like day, and what the chosen specification predicts without that day.",
        (*_SEARCHED, shared.DATE, shared.HOUR_ENDING),
        (
            shared.CUSTOMERS,
            _METERS,
            shared.OBSERVED_KW,
            Column("predicted_kw", "DOUBLE", "Predicted load, kW a customer."),
        ),
    ),
    table(
        "synthetic_events",
        "The impact that the chosen specification finds on event-like days, where the true impact is zero.",
        (*_SEARCHED, shared.HOUR_ENDING),
        (
            shared.CUSTOMERS,
            _METERS,
            Column("event_share", "DOUBLE", "Mean share of the hour that the model's real events cover, 0 to 1."),
            shared.IMPACT_KW,
            shared.SE_KW,
            Column("significant", "BOOLEAN", "Whether the impact differs significantly from zero."),
        ),
    ),
)
