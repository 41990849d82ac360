from negawatt.resources.declaration import BY_YEAR_AND_LCA, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.rate_checks import CHECKS
from negawatt.workflows.everyday.rate_impacts import measure_rate, measures_a_rate
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", AnyYear("ami_loads"), "weather_joins", AnyYear("peak_days")],
    tables=["rate_impacts", "rate_periods", "rate_energy", "rate_bills", "rate_pretrends", "attrition"],
    checks=CHECKS,
    applies=measures_a_rate,
)
def rate_impacts(context: Context) -> Output:
    """An LCA's impacts of a time-of-use rate by month, day type and hour, with its energy and bills."""
    return measure_rate(context)
