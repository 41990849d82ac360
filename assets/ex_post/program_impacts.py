from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.group_results import PROGRAM_CHECKS
from negawatt.workflows.ex_post.program_impacts import pool_event_impacts
from negawatt.workflows.participants import has_event_participants
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_post",
    partitions_def=BY_YEAR,
    deps=["intake", "comparison_days", "tournament", "event_impacts"],
    tables=["ex_post_hourly", "ex_post_events", "ex_post_daily", "placebo_impacts", "offer_impacts"],
    checks=PROGRAM_CHECKS,
    applies=has_event_participants,
)
def program_impacts(context: Context) -> Output:
    """Hourly reference loads and impacts for the whole program (lca = All), pooled over the LCAs."""
    return pool_event_impacts(context)
