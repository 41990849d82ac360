from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.nmec_savings import CHECKS, pool_savings
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["nmec_models", "nmec_savings"],
    tables=["nmec_savings", "nmec_peak_savings", "nmec_hourly", "nmec_method_savings"],
    checks=CHECKS,
    applies=measures_savings,
)
def nmec_program_savings(context: Context) -> Output:
    """Everyday savings of the whole program (lca = All)."""
    return pool_savings(context)
