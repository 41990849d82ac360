"""What a run found that needs attention: incomplete results, checks that warn, and data issues."""

import duckdb

from negawatt.pipelines.cli.console import say, show_table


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
    failed = database.sql("SELECT name, count(*) FROM checks WHERE NOT passed GROUP BY name ORDER BY name").fetchall()
    if failed:
        say(f"Checks that warn (table checks): {', '.join(f'{name} ({count})' for name, count in failed)}")
    kinds = database.sql("SELECT DISTINCT kind FROM data_issues ORDER BY kind").fetchall()
    if kinds:
        say(f"Data issues (table data_issues): {', '.join(kind for (kind,) in kinds)}")
