from negawatt.resources.declaration import asset
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.inputs import CHECKS, has_lone_file, report_lone_file
from negawatt.workflows.steps import Output


@asset(
    group_name="ex_ante",
    deps=["intake"],
    tables=["data_issues"],
    checks=CHECKS,
    applies=has_lone_file,
)
def ex_ante_inputs(context: Context) -> Output:
    """Reports scenario weather with no enrollment forecast, or the reverse."""
    return report_lone_file(context)
