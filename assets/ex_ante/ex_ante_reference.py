from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.inputs import has_model
from negawatt.workflows.ex_ante.reference import fit_reference_loads
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_ante",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ami_loads", "weather_joins"],
    tables=["units", "attrition"],
    applies=has_model,
)
def ex_ante_reference(context: Context) -> Output:
    """How the load of an LCA's remaining participants follows the weather on weekdays with no event."""
    return fit_reference_loads(context)
