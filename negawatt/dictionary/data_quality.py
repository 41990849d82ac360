"""Tables that account for the data."""

from negawatt.dictionary import schema as shared
from negawatt.dictionary.schema import Column, table

TABLES = (
    table(
        "data_issues",
        "Every problem found in the data, and what was done about it.",
        (
            Column("file", "VARCHAR", "The input, relative to the study folder."),
            Column("kind", "VARCHAR", "The name of the problem."),
            Column("program_year", "INTEGER", "The year it was found in; blank if it concerns a whole file."),
            Column("lca", "VARCHAR", "The LCA it was found in; blank if it concerns them all."),
        ),
        (
            Column("rows", "BIGINT", "How many rows or readings have it."),
            Column("action", "VARCHAR", "What was done."),
            Column("example", "VARCHAR", "One case."),
            Column("first_row", "BIGINT", "The row of the file where it first occurs, if it has one."),
        ),
    ),
    table(
        "reading_ledger",
        "What became of every meter reading. For each file, `read` is the sum of all the other outcomes.",
        (
            Column("file", "VARCHAR", "The meter file, relative to the study folder."),
            Column("outcome", "VARCHAR", "`read`, `stored`, or the reason for dropping."),
            Column("program_year", "INTEGER", "The year stored or dropped in; blank for what parsing the file gave."),
            Column("lca", "VARCHAR", "The LCA; blank for what parsing gave, and for meters that are not listed."),
        ),
        (
            Column("readings", "BIGINT", "Readings: rows of a long file, or cells of a wide one."),
            Column("kwh", "DOUBLE", "Their energy, summed over every channel."),
        ),
    ),
    table(
        "attrition",
        "How many customers each step of an analysis dropped, and why.",
        (
            shared.PROGRAM_YEAR,
            shared.LCA,
            Column("analysis", "VARCHAR", "The analysis, such as `ex_post`."),
            Column("role", "VARCHAR", "`participant` or `pool`."),
            Column("step", "INTEGER", "The order of the step; 0 is everyone listed."),
        ),
        (
            Column("reason", "VARCHAR", "Why customers were dropped."),
            Column("dropped", "INTEGER", "Customers dropped by this step."),
            Column("remaining", "INTEGER", "Customers left after it."),
        ),
    ),
)
