from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.settlement.billable_usage import has_peak_bills, measure_peak_usage
from negawatt.workflows.steps import Output


@asset(
    group_name="settlement",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ami_loads"],
    tables=["peak_usage"],
    applies=has_peak_bills,
)
def peak_usage(context: Context) -> Output:
    """Each participant's energy under events and in the rest of the summer, for critical peak bills."""
    return measure_peak_usage(context)
