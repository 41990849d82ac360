from negawatt.resources.declaration import BY_YEAR, AnyYear, asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.inputs import has_model
from negawatt.workflows.ex_ante.reconciliation import CHECKS, reconcile
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_ante",
    partitions_def=BY_YEAR,
    deps=[
        "intake",
        AnyYear("event_impacts"),
        AnyYear("program_impacts"),
        AnyYear("ex_ante_model"),
        AnyYear("ex_ante_totals"),
    ],
    tables=["reconciliation", "ex_ante_backtest"],
    checks=CHECKS,
    applies=has_model,
)
def ex_ante_reconciliation(context: Context) -> Output:
    """Step-by-step walks between ex post results and forecasts, and the back-test of the year before's model."""
    return reconcile(context)
