from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.matched_controls import CHECKS, has_matched_controls, match_controls
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_post",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ami_loads", "weather_joins", "comparison_days", "granular_profiles", "tournament"],
    tables=["matches", "match_balance", "attrition"],
    checks=CHECKS,
    applies=has_matched_controls,
)
def matched_controls(context: Context) -> Output:
    """The nearest controls for each participant, by their loads on comparison days, and their balance."""
    return match_controls(context)
