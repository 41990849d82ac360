from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.comparison_days import CHECKS, find_comparison_days
from negawatt.workflows.participants import has_event_participants
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_post",
    partitions_def=BY_YEAR,
    deps=["intake"],
    tables=["comparison_days", "event_comparison_days"],
    checks=CHECKS,
    applies=has_event_participants,
    prerequisite=True,
)
def comparison_days(context: Context) -> Output:
    """Non-event days like the event days in weather or system load, and which of them each event uses."""
    return find_comparison_days(context)
