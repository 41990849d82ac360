"""Tables of ex post results."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

_MEASURES = (
    shared.CUSTOMERS,
    shared.TEMP_F,
    shared.OBSERVED_KW,
    shared.REFERENCE_KW,
    shared.IMPACT_KW,
    shared.SE_KW,
    *shared.PERCENTILES,
    shared.REFERENCE_MW,
    shared.IMPACT_MW,
    shared.METHOD,
)

_CANDIDATE = Column("candidate", "VARCHAR", "The estimator, the distance and the features.")

TABLES = (
    table(
        "ex_post_hourly",
        "Hourly loads and impacts on each event day.",
        (*shared.GROUP, shared.EVENT, shared.HOUR_ENDING),
        (Column("event_share", "DOUBLE", "Share of the hour under an event, 0 to 1."), *_MEASURES),
    ),
    table(
        "ex_post_events",
        "Loads and impacts averaged over each event's hours.",
        (
            *shared.GROUP,
            shared.EVENT,
            Column("starts_at", "TIMESTAMP", "Start, in clock time. `Average` takes its first event's."),
        ),
        (
            Column("ends_at", "TIMESTAMP", "End, in clock time."),
            *_MEASURES,
            Column(
                "impact_pct",
                "DOUBLE",
                "Impact as a percentage of the reference load; blank if that is near zero or below.",
            ),
            Column("meters", "INTEGER", "Meters with readings. `Average` takes the fewest of its events."),
            Column("largest_share", "DOUBLE", "The largest meter's share of the day's load, 0 to 1."),
        ),
    ),
    table(
        "ex_post_daily",
        "Loads and impacts averaged over the 24 hours of each event day. Times 24, they are the day's energy.",
        (*shared.GROUP, shared.EVENT),
        _MEASURES,
    ),
    table(
        "offer_impacts",
        "Where an offer was made by lot: its effect on everyone who was asked, whether or not they joined.",
        (*shared.GROUP, shared.EVENT, Column("starts_at", "TIMESTAMP", "Start, as in `ex_post_events`.")),
        (
            Column("offered", "DOUBLE", "Customers in the lots that were asked."),
            Column("take_up", "DOUBLE", "The share of them who took part, less the share of those not asked who did."),
            Column("impact_kw", "DOUBLE", "The mean reduction in event hours, kW for each customer who was asked."),
            shared.SE_KW,
            shared.PERCENTILES[0],
            shared.PERCENTILES[-1],
        ),
    ),
    table(
        "comparison_days",
        "Days with no event that event days are compared with.",
        (shared.PROGRAM_YEAR, shared.DATE),
        (Column("reason", "VARCHAR", "The rules that chose the day."),),
    ),
    table(
        "event_comparison_days",
        "Which comparison days each event day uses.",
        (shared.PROGRAM_YEAR, shared.EVENT, shared.DATE),
        (Column("distance_f", "DOUBLE", "Root mean square difference in hourly temperature, degrees F."),),
    ),
    table(
        "matches",
        "Each participant's controls.",
        (shared.PROGRAM_YEAR, shared.METER_ID, Column("rank", "INTEGER", "1 is the nearest control.")),
        (
            shared.LCA,
            Column("control_id", "VARCHAR", "The control's meter id, or `profile:` and a granular profile's name."),
            Column("weight", "DOUBLE", "1, or more if the control also stands for some that the caliper dropped."),
            Column("distance", "DOUBLE", "Distance between the two, in the units of the matching distance."),
            Column("within", "VARCHAR", "`stratum`, or `lca` where the stratum had too few controls."),
        ),
    ),
    table(
        "match_balance",
        "How alike participants and their controls are on comparison days.",
        (shared.PROGRAM_YEAR, shared.LCA, Column("feature", "VARCHAR", "The feature compared.")),
        (
            Column("participants_kw", "DOUBLE", "Mean of the participants."),
            Column("pool_kw", "DOUBLE", "Mean of the whole pool."),
            Column("controls_kw", "DOUBLE", "Mean of the matched controls."),
            Column("smd_before", "DOUBLE", "Standardized difference, participants minus pool."),
            Column("smd_after", "DOUBLE", "Standardized difference, participants minus controls."),
        ),
    ),
    table(
        "placebo_impacts",
        "Impacts estimated on each event's comparison days, over that event's hours. The true impact is zero.",
        (*shared.GROUP, shared.EVENT, shared.DATE),
        (
            Column("is_extreme", "BOOLEAN", "Whether the day is among the hottest (or coldest) third."),
            shared.REFERENCE_KW,
            Column("impact_kw", "DOUBLE", "The error, kW a customer, with this day left out of the fit."),
            Column("held_out_impact_kw", "DOUBLE", "An extreme day's error with all the extreme days left out."),
        ),
    ),
    table(
        "tournament",
        "Each method's errors in event hours on held-out comparison days, and why one was chosen.",
        (shared.PROGRAM_YEAR, _CANDIDATE),
        (
            Column("round", "VARCHAR", "The last round that it took part in: `matching`, then `estimator`."),
            Column("method", "VARCHAR", "Its value of ex_post.method."),
            Column("distance", "VARCHAR", "Its value of matching.distance."),
            Column("features", "VARCHAR", "Its value of matching.features."),
            Column("bias_pct", "DOUBLE", "`bias_kw` as a percentage of the load; blank if that is near zero or below."),
            Column("bias_kw", "DOUBLE", "Mean error, kW a customer. Positive overstates a reduction."),
            Column("bias_se_kw", "DOUBLE", "Standard error of `bias_kw`."),
            Column("rmse_kw", "DOUBLE", "Root mean square of the hourly errors, kW a customer."),
            Column("site_rmse_kw", "DOUBLE", "The same between single participants and their controls, unadjusted."),
            Column("chosen", "BOOLEAN", "Whether it gave the year's results."),
            Column("reason", "VARCHAR", "Why it won or lost."),
        ),
    ),
    table(
        "tournament_shapes",
        "The mean held-out day, as metered and as each candidate predicted it.",
        (shared.PROGRAM_YEAR, _CANDIDATE, shared.HOUR_ENDING),
        (shared.OBSERVED_KW, shared.REFERENCE_KW),
    ),
)
