from negawatt.resources.declaration import asset
from negawatt.resources.incremental.context import RecordedContext
from negawatt.resources.publishing import CHECKS, publish_results
from negawatt.workflows.steps import Output


@asset(
    group_name="publish",
    tables=["partitions"],
    checks=CHECKS,
    always=True,
)
def results(context: RecordedContext) -> Output:
    """Publishes results.duckdb, whole or not at all, with the fingerprints that trace its numbers."""
    return publish_results(context)
