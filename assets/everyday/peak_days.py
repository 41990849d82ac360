from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.peak_days import find_peak_days, is_everyday_program
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["intake"],
    tables=["peak_days"],
    applies=is_everyday_program,
    prerequisite=True,
)
def peak_days(context: Context) -> Output:
    """Each month's peak day, and the weekdays and weekend days that are averaged."""
    return find_peak_days(context)
