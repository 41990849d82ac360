"""Tables that trace a number to its inputs."""

from negawatt.dictionary.schema import Column, table

_PARTITION = (
    Column("asset", "VARCHAR", "The asset."),
    Column("program_year", "INTEGER", "The partition's year, if the asset has one."),
    Column("lca", "VARCHAR", "The partition's LCA, if the asset has one."),
)

TABLES = (
    table(
        "study",
        "One row: what wrote these results, and whether they are complete.",
        (Column("program", "VARCHAR", "The program's name."),),
        (
            Column("simulated", "BOOLEAN", "Whether the data is simulated."),
            Column("complete", "BOOLEAN", "False if any row of `partitions` is not current."),
            Column("negawatt_version", "VARCHAR", "The version that published the results."),
            Column("format_version", "INTEGER", "The version of this file's layout."),
            Column("published_at", "TIMESTAMPTZ", "When the results were published."),
            Column("settings", "VARCHAR", "Every setting, defaults included, as JSON."),
        ),
    ),
    table(
        "input_files",
        "The fingerprint of every input.",
        (Column("file", "VARCHAR", "The input, relative to the study folder."),),
        (Column("bytes", "BIGINT", "Its size."), Column("sha256", "VARCHAR", "The SHA-256 of its content.")),
    ),
    table(
        "partitions",
        "The state of every partition when the results were published.",
        _PARTITION,
        (
            Column("state", "VARCHAR", "`current`; `stale` (older rows kept); or `missing` (no rows)."),
            Column("reason", "VARCHAR", "Why it is not current."),
            Column("code_version", "VARCHAR", "The fingerprint of the code that computed it."),
            Column("data_version", "VARCHAR", "The fingerprint of its output, as Dagster shows it."),
            Column("settings", "VARCHAR", "The settings it read, as JSON."),
        ),
    ),
    table(
        "checks",
        "The outcome of every asset check.",
        (*_PARTITION, Column("name", "VARCHAR", "The check.")),
        (Column("passed", "BOOLEAN", "Whether it passed."), Column("message", "VARCHAR", "What it found.")),
    ),
)
