from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.impacts import forecast_impacts
from negawatt.workflows.ex_ante.inputs import has_forecast
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_ante",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ex_ante_model"],
    tables=["ex_ante_summary", "ex_ante_hourly", "ex_ante_slice_of_day"],
    applies=has_forecast,
)
def ex_ante_impacts(context: Context) -> Output:
    """An LCA's hourly forecast for each year, month, weather scenario and group of customers."""
    return forecast_impacts(context)
