from negawatt.resources.declaration import BY_YEAR, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.inputs import has_model
from negawatt.workflows.ex_ante.model import CHECKS, fit_impact_model
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_ante",
    partitions_def=BY_YEAR,
    deps=[
        "intake",
        "ex_ante_reference",
        AnyYear("comparison_days"),
        AnyYear("event_impacts"),
        AnyYear("customer_impacts"),
    ],
    tables=["units", "ex_ante_coefficients", "ex_ante_candidates", "ex_ante_achievement"],
    checks=CHECKS,
    applies=has_model,
)
def ex_ante_model(context: Context) -> Output:
    """The model that turns weather into impacts, fitted to the ex post results of every LCA."""
    return fit_impact_model(context)
