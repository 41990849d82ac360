from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.rate_checks import CHECKS
from negawatt.workflows.everyday.rate_impacts import measures_a_rate, pool_rate
from negawatt.workflows.steps import Output


@asset(
    group_name="everyday",
    partitions_def=BY_YEAR,
    deps=["peak_days", "rate_impacts"],
    tables=["rate_impacts", "rate_periods", "rate_energy", "rate_bills", "rate_pretrends"],
    checks=CHECKS,
    applies=measures_a_rate,
)
def rate_program_impacts(context: Context) -> Output:
    """A time-of-use rate's impacts for the whole program (lca = All)."""
    return pool_rate(context)
