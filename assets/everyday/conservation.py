from negawatt.resources.declaration import BY_YEAR, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.conservation import has_conservation, measure_conservation
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["intake", AnyYear("ami_loads"), "weather_joins"],
    tables=["attrition", "conservation", "conservation_matches"],
    applies=has_conservation,
)
def conservation(context: Context) -> Output:
    """Participants' savings on days without events, from the year before, against controls matched within ZIP code."""
    return measure_conservation(context)
