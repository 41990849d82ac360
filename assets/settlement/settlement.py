from negawatt.resources.declaration import BY_YEAR_AND_LCA, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.settlement.baselines import has_baselines, settle_baselines
from negawatt.workflows.steps import Output


@asset(
    group_name="settlement",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", AnyYear("ami_loads"), "weather_joins", "comparison_days"],
    tables=["baselines", "baseline_events"],
    applies=has_baselines,
)
def settlement(context: Context) -> Output:
    """Each customer's day-matching baselines, with the days and the adjustment behind them."""
    return settle_baselines(context)
