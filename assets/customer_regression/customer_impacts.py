from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import has_customer_regressions
from negawatt.workflows.customer_regression.customer_impacts import CHECKS, estimate_customer_impacts
from negawatt.workflows.steps import Output


@asset(
    group_name="customer_regression",
    partitions_def=BY_YEAR_AND_LCA,
    deps=[
        "intake",
        "ami_loads",
        "weather_joins",
        "comparison_days",
        "typical_loads",
        "weather_sensitivity",
        "specification_search",
    ],
    tables=["customer_events", "customer_impacts", "customer_fsl", "customer_responses", "attrition"],
    checks=CHECKS,
    applies=has_customer_regressions,
)
def customer_impacts(context: Context) -> Output:
    """Each customer's hourly reference load and impact on each event day, from a regression of its own."""
    return estimate_customer_impacts(context)
