from negawatt.resources.declaration import BY_YEAR_AND_LCA, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.granular_profiles import CHECKS, build_profiles, has_profiles
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", AnyYear("ami_loads")],
    tables=["granular_profiles", "attrition"],
    checks=CHECKS,
    applies=has_profiles,
    prerequisite=True,
)
def granular_profiles(context: Context) -> Output:
    """The hourly mean load of segments of non-participants, for use as controls."""
    return build_profiles(context)
