from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import has_customer_regressions
from negawatt.workflows.customer_regression.summaries import summarize_customers
from negawatt.workflows.steps import Output


@asset(
    group_name="customer_regression",
    partitions_def=BY_YEAR,
    deps=["intake", "comparison_days", "customer_impacts"],
    tables=["responders", "fsl_achievement", "attribute_impacts", "interval_impacts"],
    applies=has_customer_regressions,
)
def customer_summaries(context: Context) -> Output:
    """Responder shares, firm service level achievement, and impacts by attribute and by quarter hour."""
    return summarize_customers(context)
