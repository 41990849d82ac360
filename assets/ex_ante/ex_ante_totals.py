from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.impacts import CHECKS, forecast_impacts
from negawatt.workflows.ex_ante.inputs import has_forecast
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_ante",
    partitions_def=BY_YEAR,
    deps=["intake", "ex_ante_model"],
    tables=["ex_ante_summary", "ex_ante_hourly", "ex_ante_slice_of_day"],
    checks=CHECKS,
    applies=has_forecast,
)
def ex_ante_totals(context: Context) -> Output:
    """The forecast for the whole program (lca = All), with the uncertainty that LCAs share."""
    return forecast_impacts(context)
