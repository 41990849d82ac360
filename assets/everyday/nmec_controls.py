from negawatt.resources.declaration import BY_YEAR_AND_LCA, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.nmec_controls import assign_controls
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", AnyYear("ami_loads"), "granular_profiles", "nmec_baselines"],
    tables=["nmec_controls", "attrition"],
    applies=measures_savings,
    prerequisite=True,
)
def nmec_controls(context: Context) -> Output:
    """Each participant's matched controls and granular profile, chosen from baseline data only."""
    return assign_controls(context)
