from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.nmec_impacts import file_savings
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["intake", "peak_days", "nmec_savings", "nmec_program_savings"],
    tables=["nmec_impacts"],
    applies=measures_savings,
)
def nmec_impacts(context: Context) -> Output:
    """Everyday savings on each month's average weekday, average weekend day and peak day."""
    return file_savings(context)
