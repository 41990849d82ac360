from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.event_impacts import estimate_event_impacts
from negawatt.workflows.ex_post.group_results import CHECKS
from negawatt.workflows.participants import has_event_participants
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_post",
    partitions_def=BY_YEAR_AND_LCA,
    deps=[
        "intake",
        "ami_loads",
        "weather_joins",
        "comparison_days",
        "granular_profiles",
        "tournament",
        "matched_controls",
        "customer_impacts",
    ],
    tables=["ex_post_hourly", "ex_post_events", "ex_post_daily", "placebo_impacts", "offer_impacts"],
    checks=CHECKS,
    applies=has_event_participants,
)
def event_impacts(context: Context) -> Output:
    """Hourly reference loads and impacts for each event and group of customers in an LCA."""
    return estimate_event_impacts(context)
