from negawatt.resources.declaration import BY_YEAR_AND_LCA, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import measures_savings
from negawatt.workflows.everyday.nmec_models import run_candidate_models
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR_AND_LCA,
    deps=[
        "intake",
        AnyYear("ami_loads"),
        "weather_joins",
        "granular_profiles",
        "nmec_baselines",
        "nmec_population",
        "nmec_controls",
    ],
    tables=["site_savings"],
    applies=measures_savings,
    prerequisite=True,
)
def nmec_models(context: Context) -> Output:
    """Every candidate method's savings, and its errors on held-out baseline months."""
    return run_candidate_models(context)
