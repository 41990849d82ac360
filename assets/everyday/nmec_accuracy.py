from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.nmec_savings import assess_methods
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["intake", "nmec_models"],
    tables=["choices", "nmec_accuracy"],
    applies=measures_savings,
    prerequisite=True,
)
def nmec_accuracy(context: Context) -> Output:
    """Bias, CV(RMSE) and FSU of each method in bootstrapped portfolios, and the year's choice of method."""
    return assess_methods(context)
