from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.specification_search import CHECKS, search_specifications
from negawatt.workflows.customer_regression.weather_sensitivity import has_search
from negawatt.workflows.steps import Output


@asset(
    group_name="customer_regression",
    partitions_def=BY_YEAR,
    deps=["intake", "ami_loads", "weather_joins", "comparison_days", "typical_loads", "weather_sensitivity"],
    tables=["specification_scores", "specification_shapes", "synthetic_events"],
    checks=CHECKS,
    applies=has_search,
    prerequisite=True,
)
def specification_search(context: Context) -> Output:
    """Each group's regression specification, chosen on event-like days that are left out in turn."""
    return search_specifications(context)
