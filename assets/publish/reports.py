from negawatt.reports.filing import CHECKS, has_reports, write_reports
from negawatt.resources.declaration import BY_YEAR, asset
from negawatt.workflows.context import Context
from negawatt.workflows.steps import Output


@asset(
    group_name="publish",
    partitions_def=BY_YEAR,
    deps=["intake", "results"],
    tables=["reports"],
    checks=CHECKS,
    applies=has_reports,
)
def reports(context: Context) -> Output:
    """Writes the year's table generators, report and CSV tables, each in a confidential and a public version."""
    return write_reports(context)
