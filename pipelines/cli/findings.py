"""What a run found that needs attention: incomplete results, checks that warn, and data issues."""

import duckdb

from negawatt.pipelines.cli.console import say, show_table

_MOST_WARNINGS = 12
# One sentence for each check and year: the whole program's if it has one, since an LCA's would repeat it.
_WARNINGS = """
    SELECT name, program_year, first(lca ORDER BY lca NULLS FIRST), first(message ORDER BY lca NULLS FIRST, message),
        list(DISTINCT lca ORDER BY lca) FILTER (lca IS NOT NULL)
    FROM checks WHERE NOT passed GROUP BY ALL ORDER BY program_year DESC NULLS FIRST, name"""


def show_warnings(database: duckdb.DuckDBPyConnection) -> None:
    behind = database.sql(
        "SELECT asset, program_year, lca, state, reason FROM partitions WHERE state <> 'current'"
    ).fetchall()
    if behind:
        headers = ["Asset", "Year", "LCA", "State", "Why"]
        show_table(
            "The results are incomplete: stale rows are old, and missing ones absent",
            headers,
            behind,
            text_columns=5,
        )
    warnings = database.sql(_WARNINGS).fetchall()
    for name, year, lca, message, lcas in warnings[:_MOST_WARNINGS]:
        where = ", ".join(str(part) for part in (year, lca) if part is not None)
        others = [each for each in lcas or () if each != lca]
        also = f" It also warns for {', '.join(others)}." if others else ""
        say(f"\nWarning{f' ({where})' if where else ''}: {message}{also} [{name}]")
    if len(warnings) > _MOST_WARNINGS:
        say(f"\n{len(warnings) - _MOST_WARNINGS} more warnings are in the table checks.")
    if warnings:
        say("\nThe manual explains each warning, by the name in brackets: docs/warnings.md")
    kinds = database.sql("SELECT DISTINCT replace(kind, '_', ' ') FROM data_issues ORDER BY ALL").fetchall()
    if kinds:
        say(f"The table data_issues says what was done about: {', '.join(kind for (kind,) in kinds)}.")
