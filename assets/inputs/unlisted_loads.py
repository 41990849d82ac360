from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.ami_loads import READING_CHECKS, has_unlisted_meters, store_unlisted_loads
from negawatt.workflows.steps import Output


@asset(
    group_name="inputs",
    partitions_def=BY_YEAR,
    deps=["intake"],
    tables=["ami_loads", "reading_ledger"],
    checks=READING_CHECKS,
    applies=has_unlisted_meters,
)
def unlisted_loads(context: Context) -> Output:
    """Hourly energy of meters that are not in the customers file. It is kept, and used in no estimate."""
    return store_unlisted_loads(context)
