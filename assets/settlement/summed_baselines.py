from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.settlement.baselines import has_baselines, settle_summed_baselines
from negawatt.workflows.steps import Output


@asset(
    group_name="settlement",
    partitions_def=BY_YEAR,
    deps=["intake", "comparison_days", "settlement"],
    tables=["baseline_events", "baselines"],
    applies=has_baselines,
)
def summed_baselines(context: Context) -> Output:
    """The same baselines, on the summed load of the whole program."""
    return settle_summed_baselines(context)
