from negawatt.resources.declaration import BY_YEAR_AND_LCA, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings, screen_baselines
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", AnyYear("ami_loads"), "weather_joins"],
    tables=["nmec_baselines"],
    applies=measures_savings,
    prerequisite=True,
)
def nmec_baselines(context: Context) -> Output:
    """Each participant's baseline and reporting period, and the screens on its baseline."""
    return screen_baselines(context)
