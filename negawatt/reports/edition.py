"""One program year's results, as the deliverables read them."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import duckdb
import polars as pl

from negawatt.dictionary import result_tables
from negawatt.dictionary.schema import ALL, METER_ID, SEGMENTS
from negawatt.methods.customer_regression.blend import BLEND
from negawatt.settings.reports import ReportSettings
from negawatt.sql import identifier

if TYPE_CHECKING:
    from negawatt.reports.blocks import Block
    from negawatt.reports.forecast_days import ForecastDays

EARLIER_YEARS = 2
"""How many program years the trends look back."""
_DETAIL = {
    "ex_ante_hourly",
    "everyday_forecast_hourly",
    "nmec_hourly",
    "granular_profiles",
    "study",
    "input_files",
    "partitions",
}
_FINDINGS = ("ex_post_events", "ex_ante_summary", "nmec_savings", "rate_impacts", "settlement_events", "payment_totals")


@dataclass(frozen=True)
class Edition:
    """Everything that a set of files may show. Writers see nothing else, so a public file cannot leak the rest."""

    program: str
    year: int
    simulated: bool
    segments: Mapping[str, str]
    """The user's name for each segment column. Frames use `segment_0` and so on, as Polars reads `*` as a pattern."""
    tables: Mapping[str, pl.DataFrame]
    """Those that have rows, without `program_year`."""
    settings: Mapping[str, Any]
    """What the stages really read, by dotted name."""
    behind: pl.DataFrame
    """`asset, lca, state, reason` of each partition that is not current."""
    is_public: bool = False
    withheld: str = ""
    """In a public edition that hides some groups, the sentence that says so."""
    absent: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """In a public edition, the names of a table's withheld rows, with no figures."""
    changes: Mapping[str, str] = field(default_factory=dict)
    """In a public edition, a sentence for each table whose figures are not the confidential ones."""
    options: ReportSettings = field(default_factory=ReportSettings)
    forecast: "ForecastDays | None" = None
    texts: "Mapping[str, list[Block]]" = field(default_factory=dict)
    """The analyst's own text, by the key of its section."""

    @property
    def group(self) -> list[str]:
        return ["lca", *self.segments]

    @property
    def has_findings(self) -> bool:
        return any(name in self.tables for name in _FINDINGS)

    def whole_program(self, table: str) -> pl.DataFrame:
        """A table's rows for all LCAs and segments together; no rows and no columns if there is no such table."""
        rows = self.tables.get(table, pl.DataFrame())
        columns = [name for name in self.group if name in rows.columns]
        return rows.filter(pl.col(name) == ALL for name in columns) if columns else rows

    def with_absent(self, table: str, rows: pl.DataFrame) -> pl.DataFrame:
        """A table's rows, and then its withheld ones, which are marked `is_withheld`."""
        parts = [rows.with_columns(is_withheld=False)]
        if table in self.absent:
            parts.append(self.absent[table].with_columns(is_withheld=True))
        return pl.concat(parts, how="diagonal_relaxed")

    def notices(self) -> list[str]:
        """What a reader must know before any number."""
        notices = ["SIMULATED DATA: these are not the results of a real program."] * self.simulated
        for state, meaning in (("stale", "Out of date"), ("missing", "Missing")):
            if assets := self.behind.filter(pl.col("state") == state)["asset"].unique().sort().to_list():
                notices.append(f"INCOMPLETE, not for filing. {meaning}: {', '.join(assets).replace('_', ' ')}.")
        return notices


def read_edition(database: duckdb.DuckDBPyConnection, year: int) -> Edition:
    """The confidential edition: every table that is not by customer or by the hour of a whole year."""
    (program, simulated, settings), *_ = database.sql("SELECT program, simulated, settings FROM study").fetchall()
    segments = {f"segment_{at}": name for at, name in enumerate(json.loads(settings)["program"]["segments"])}
    # A study fills a third of the tables, and reading an empty one takes as long as reading a small one.
    filled = "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database() AND estimated_size > 0"
    published = {name for (name,) in database.sql(filled).fetchall()} - _DETAIL
    names = [
        name
        for name, table in result_tables().items()
        if name in published and all(column.name != METER_ID.name for column in table.columns)
    ]
    tables = {name: read_table(database, name, year, segments) for name in names}
    if not tables.get("nmec_savings", pl.DataFrame()).is_empty():
        tables["nmec_mean_day"] = _nmec_mean_day(database, year, segments)
    if not tables.get("everyday_forecast", pl.DataFrame()).is_empty():
        tables["everyday_forecast_hours"] = read_table(database, "everyday_forecast_hourly", year, segments)
    if "specification_scores" in tables:
        tables["blend"] = tables["specification_scores"].filter(model=BLEND)
    tables |= _earlier(database, year, segments)
    partitions = read_table(database, "partitions", year, segments)
    return Edition(
        program,
        year,
        simulated,
        segments,
        {name: rows for name, rows in tables.items() if not rows.is_empty()},
        _settings_read(partitions),
        partitions.filter(pl.col("state") != "current").select("asset", "lca", "state", "reason"),
        options=ReportSettings(**{k: v for k, v in json.loads(settings)["reports"].items() if v is not None}),
    )


def read_table(database: duckdb.DuckDBPyConnection, name: str, year: int, segments: Mapping[str, str]) -> pl.DataFrame:
    """A year's rows, and those of no year, in the order of the table's key."""
    table = result_tables()[name]
    renamed = ", ".join(f"{identifier(theirs)} AS {ours}" for ours, theirs in segments.items())
    columns = "* EXCLUDE (program_year)" + (f" RENAME ({renamed})" if renamed and SEGMENTS in table.columns else "")
    query = f"SELECT {columns} FROM {name} WHERE coalesce(program_year = {year:d}, true)"
    rows: pl.DataFrame = database.sql(query).pl()
    key = [column for column in table.key_for([*segments]) if column in rows.columns]
    return rows.sort(key, maintain_order=True) if key else rows


def _earlier(database: duckdb.DuckDBPyConnection, year: int, segments: Mapping[str, str]) -> dict[str, pl.DataFrame]:
    """Earlier years' `ex_post_events`, with their `year`, and last year's forecast for the whole program."""
    events = [
        read_table(database, "ex_post_events", each, segments).with_columns(year=each)
        for each in range(year - EARLIER_YEARS, year)
    ]
    forecast = read_table(database, "ex_ante_summary", year - 1, segments)
    whole = forecast.filter(pl.col(name) == ALL for name in ("lca", *segments))
    return {"earlier_events": pl.concat(events), "prior_forecast": whole}


def _nmec_mean_day(database: duckdb.DuckDBPyConnection, year: int, segments: Mapping[str, str]) -> pl.DataFrame:
    totals = "".join(f" AND {identifier(name)} = '{ALL}'" for name in ("lca", *segments.values()))
    hours: pl.DataFrame = database.sql(f"""
        SELECT hour_ending, customers, observed_kw, counterfactual_kw FROM nmec_hourly
        WHERE program_year = {year:d} {totals} ORDER BY hour_ending, date""").pl()
    means = (pl.col("observed_kw", "counterfactual_kw") * pl.col("customers")).sum() / pl.col("customers").sum()
    return hours.group_by("hour_ending", maintain_order=True).agg(means)


def _settings_read(partitions: pl.DataFrame) -> dict[str, Any]:
    """Where a stale partition read another value than a current one, the two are given as text."""
    seen: dict[str, list[Any]] = defaultdict(list)

    def add(name: str, value: Any) -> None:
        if isinstance(value, dict) and value and "." not in name:
            for key, inner in value.items():
                add(f"{name}.{key}".lstrip("."), inner)
        elif value not in seen[name]:
            seen[name].append(value)

    for text in partitions["settings"].drop_nulls().unique(maintain_order=True):
        for name, value in json.loads(text).items():
            add(name, value)
    return {name: " or ".join(map(str, each)) if each[1:] else each[0] for name, each in sorted(seen.items())}
