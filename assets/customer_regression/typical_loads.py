from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.typical_loads import has_typical_loads, learn_typical_loads
from negawatt.workflows.steps import Output


@asset(
    group_name="customer_regression",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ami_loads", "weather_joins", "comparison_days"],
    tables=["typical_loads"],
    applies=has_typical_loads,
    prerequisite=True,
)
def typical_loads(context: Context) -> Output:
    """What the average participant draws in each hour's weather, and how far each morning departed from that."""
    return learn_typical_loads(context)
