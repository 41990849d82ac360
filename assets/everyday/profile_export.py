from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.granular_profiles import export_profiles, has_profile_export
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["granular_profiles"],
    tables=["profile_export"],
    applies=has_profile_export,
)
def profile_export(context: Context) -> Output:
    """Writes the year's profiles, with their history, as a CSV file that reveals no customer."""
    return export_profiles(context)
