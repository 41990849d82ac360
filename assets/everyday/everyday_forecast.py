from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.forecast import CHECKS, forecast_everyday, has_everyday_forecast
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["intake", "rate_impacts", "rate_program_impacts", "nmec_impacts"],
    tables=["everyday_forecast", "everyday_forecast_hourly", "ex_ante_hourly"],
    checks=CHECKS,
    applies=has_everyday_forecast,
)
def everyday_forecast(context: Context) -> Output:
    """The forecast of a rate or an NMEC program, under scenario weather and enrollment."""
    return forecast_everyday(context)
