"""Names the rows that a public edition withholds, so that its tables can show where they are."""

import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.methods.customer_regression.attributes import INDUSTRY_GROUPS, OTHER_INDUSTRY
from negawatt.reports.edition import Edition
from negawatt.reports.forecast_days import DAY
from negawatt.reports.labels import OTHER_VALUES, is_yes_or_no
from negawatt.reports.public_industries import INDUSTRY
from negawatt.reports.suppression import Rule

_KEYS = {
    "ex_post_events": ["event", "starts_at"],
    "ex_ante_summary": list(DAY),
    "nmec_savings": ["period"],
    "enrollment": [],
}


def withheld_rows(full: Edition, shown: Edition, rule: Rule) -> dict[str, pl.DataFrame]:
    """The keys of the withheld rows for the whole program, an LCA or one segment's value, by table."""
    if not any(shown.tables[name].height for name in _KEYS if name in shown.tables):
        return {}
    is_broad = pl.sum_horizontal(pl.col(full.group) != ALL) <= 1
    absent = {}
    for name, key in _KEYS.items():
        if name in full.tables:
            rows, columns = full.tables[name].filter(is_broad), [*full.group, *key]
            rows = rows.join(shown.tables.get(name, rows.clear()), columns, "anti", maintain_order="left")
            rows = rows.with_columns(_named_if_common(full, column, rule) for column in full.segments)
            absent[name] = rows.select(*columns, *["ends_at"] * (name == "ex_post_events"))
            absent[name] = absent[name].unique(columns, keep="first", maintain_order=True)
    if "attribute_impacts" in full.tables:
        rows = full.whole_program("attribute_impacts").filter(event=AVERAGE, attribute=INDUSTRY)
        rows = rows.join(shown.tables.get("attribute_impacts", rows.clear()), "value", "anti", maintain_order="left")
        is_standard = pl.col("value").is_in([*INDUSTRY_GROUPS, OTHER_INDUSTRY])
        value = pl.when(is_standard).then("value").otherwise(pl.lit(OTHER_VALUES))
        absent["attribute_impacts"] = rows.select("lca", "attribute", "event", value).unique(maintain_order=True)
    return absent


def _named_if_common(full: Edition, column: str, rule: Rule) -> pl.Expr:
    """A value that few customers have could be a customer's name."""
    value = pl.col(column)
    sized = [full.tables[name] for name in ("ex_post_events", "enrollment") if name in full.tables]
    common = [each for rows in sized for each in rows.filter(pl.col("meters") >= rule.min_meters)[column].unique()]
    return (
        pl.when(value.is_in([ALL, *common]) | is_yes_or_no(value))
        .then(value)
        .otherwise(pl.lit(OTHER_VALUES))
        .alias(column)
    )
