from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.tournament import CHECKS, choose_method, has_tournament
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_post",
    partitions_def=BY_YEAR,
    deps=["intake", "ami_loads", "weather_joins", "comparison_days", "specification_search", "granular_profiles"],
    tables=["tournament", "tournament_shapes"],
    checks=CHECKS,
    applies=has_tournament,
    prerequisite=True,
)
def tournament(context: Context) -> Output:
    """Scores ways of matching and estimating on held-out comparison days, and chooses the year's method."""
    return choose_method(context)
