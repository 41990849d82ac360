from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.settlement.payments import CHECKS, has_payments, price_payments
from negawatt.workflows.steps import Output


@asset(
    group_name="settlement",
    partitions_def=BY_YEAR,
    deps=["intake", "settlement", "summed_baselines", "battery_discharge", "peak_usage"],
    tables=[
        "payment_totals",
        "statements",
        "capacity_payments",
        "battery_payments",
        "inverter_checks",
        "peak_bills",
        "bill_summary",
    ],
    checks=CHECKS,
    applies=has_payments,
)
def payments(context: Context) -> Output:
    """Rebates, capacity and battery payments, critical peak bills and refunds, as statements and totals."""
    return price_payments(context)
