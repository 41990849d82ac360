from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.settlement.billable_usage import has_battery_payments, measure_discharge
from negawatt.workflows.steps import Output


@asset(
    group_name="settlement",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ami_loads"],
    tables=["battery_discharge"],
    applies=has_battery_payments,
)
def battery_discharge(context: Context) -> Output:
    """Each participant's battery discharge in the payable window, and its inverter against the utility meter."""
    return measure_discharge(context)
