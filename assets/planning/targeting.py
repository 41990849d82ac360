from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.planning.targeting import has_targeting, target_customers
from negawatt.workflows.steps import Output


@asset(
    group_name="planning",
    partitions_def=BY_YEAR,
    deps=["intake", "ami_loads", "weather_joins", "comparison_days", "customer_impacts", "program_impacts"],
    tables=["targeting", "targeting_curve"],
    applies=has_targeting,
)
def targeting(context: Context) -> Output:
    """Each customer's expected impact in a typical event, and how well that ranks them on events it did not see."""
    return target_customers(context)
