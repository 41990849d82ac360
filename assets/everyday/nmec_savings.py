from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.nmec_savings import CHECKS, report_savings
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["nmec_baselines", "nmec_population", "nmec_controls", "nmec_models", "nmec_accuracy"],
    tables=["nmec_savings", "nmec_peak_savings", "nmec_hourly", "nmec_method_savings", "nmec_customers", "attrition"],
    checks=CHECKS,
    applies=measures_savings,
)
def nmec_savings(context: Context) -> Output:
    """An LCA's everyday savings by hour, peak period, month and year."""
    return report_savings(context)
