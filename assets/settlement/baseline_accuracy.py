from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.settlement.baseline_accuracy import score_baselines
from negawatt.workflows.settlement.baselines import has_baselines
from negawatt.workflows.steps import Output


@asset(
    group_name="settlement",
    partitions_def=BY_YEAR,
    deps=["intake", "settlement", "summed_baselines", "program_impacts", "customer_impacts"],
    tables=["baseline_accuracy", "settlement_events"],
    applies=has_baselines,
)
def baseline_accuracy(context: Context) -> Output:
    """How far each baseline is from the evaluated reference and from the meter, and what that costs."""
    return score_baselines(context)
