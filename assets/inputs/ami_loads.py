from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.ami_loads import CHECKS, store_loads
from negawatt.workflows.steps import Output


@asset(
    group_name="inputs",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake"],
    tables=["ami_loads", "reading_ledger"],
    checks=CHECKS,
    prerequisite=True,
)
def ami_loads(context: Context) -> Output:
    """Hourly energy, one row a meter, channel and day. Participants also keep their finer intervals."""
    return store_loads(context)
