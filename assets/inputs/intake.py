from negawatt.resources.declaration import asset
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.intake import CHECKS, read_study_files
from negawatt.workflows.steps import Output


@asset(
    group_name="inputs",
    tables=["meter_sources", "reading_ledger"],
    checks=CHECKS,
    always=True,
)
def intake(context: Context) -> Output:
    """Reads and checks the study's files, and finds its program years and LCAs."""
    return read_study_files(context)
