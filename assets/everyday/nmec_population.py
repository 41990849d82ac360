from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import CHECKS, find_dominant_sites, measures_savings
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["nmec_baselines"],
    tables=["dominant_sites"],
    checks=CHECKS,
    applies=measures_savings,
    prerequisite=True,
)
def nmec_population(context: Context) -> Output:
    """The sites that use too large a share of all the participants' energy."""
    return find_dominant_sites(context)
