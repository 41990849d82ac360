"""Rows and columns that the report's tables of events and hours share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.reports.blocks import Columns, TableBlock, between, count, in_mw, number, span, table, window
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE
from negawatt.reports.table_generator import COOLING_BASE_F, PERCENTILES

EVENT = pl.when(IS_AVERAGE).then(pl.lit("Average event")).otherwise(pl.col("starts_at").dt.strftime("%a %b %-d, %Y"))
HOURS = pl.struct("starts_at", "ends_at").map_elements(lambda ends: window(**ends), pl.String)
IS_TOTAL = pl.col("by") == ""
"""Among the rows of `one_way`."""
ESTIMATES: Columns = {
    "Customers": count("customers"),
    "Temp. (°F)": "temp_f",
    "Reference (kW each)": "reference_kw",
    "Impact (kW each)": "impact_kw",
    "Impact (%)": "impact_pct",
    "Impact (MW)": "impact_mw",
}
IMPACTS: Columns = ESTIMATES | {"90% interval (MW)": span(in_mw("p05"), in_mw("p95"))}


def whole_program_events(edition: Edition, events: pl.DataFrame) -> pl.DataFrame:
    """The whole program's rows of some events, with the withheld ones, by date and then the average."""
    rows = edition.with_absent("ex_post_events", events).filter(pl.all_horizontal(pl.col(edition.group) == ALL))
    return rows.sort(IS_AVERAGE, "starts_at")


def with_earlier_years(edition: Edition, events: pl.DataFrame) -> pl.DataFrame:
    """This year's events after those of earlier years, each with its `year`."""
    years = [edition.tables.get("earlier_events", events.clear()), events.with_columns(year=edition.year)]
    return pl.concat(years, how="diagonal_relaxed")


def window_of(events: pl.DataFrame) -> str:
    return window(events["starts_at"][0], events["ends_at"][0])


def interval(low: float | None, high: float | None, unit: str) -> str:
    return "no interval could be estimated" if low is None else f"90% interval {between(low, high)} {unit}"


def hourly_table(
    caption: str, hours: pl.DataFrame, day_spread_kw: Mapping[str, float | None], load_name: str
) -> TableBlock:
    """The table that the Load Impact Protocols ask for, in MW, from 24 rows of one group's day.

    `day_spread_kw` is how far each percentile of the day's mean impact is from that mean.
    """
    kw = ["reference_kw", "impact_kw", *PERCENTILES]
    rows = hours.sort("hour_ending").select(
        *map(in_mw, kw), "temp_f", "event_share", label=pl.col("hour_ending").cast(pl.String)
    )
    sums = dict(zip(kw, rows.select(kw).to_numpy().sum(axis=0), strict=True))
    to_mwh = 24 * hours["customers"][0] / 1000
    sums |= {name: sums["impact_kw"] + to_mwh * kw for name, kw in day_spread_kw.items() if kw is not None}
    degree_hours = np.maximum(rows["temp_f"].to_numpy() - COOLING_BASE_F, 0).sum()
    day = pl.DataFrame([sums | {"label": "Day (MWh)", "temp_f": None}], schema_overrides={"temp_f": pl.Float64})
    columns: Columns = {
        "Hour ending": "label",
        "Reference load (MW)": "reference_kw",
        f"{load_name} (MW)": pl.col("reference_kw") - pl.col("impact_kw"),
        "Hourly impact (MW)": "impact_kw",
        "Temp. (°F)": "temp_f",
        **{f"{name[1:]}th": name for name in PERCENTILES},
    }
    is_own = all(day_spread_kw.get(name) is not None for name in PERCENTILES)
    note = (
        "Event hours are in bold. The last five columns are percentiles of the impact. The day's percentiles are "
        f"{'estimated for the day as a whole' if is_own else 'the sums of the hourly ones'}, and it had "
        f"{number(degree_hours, 1)} cooling degree hours (base {COOLING_BASE_F} °F)."
    )
    # The day's energy is far larger than an hour's impact, which would take too few decimals from it.
    hourly, (cells,) = table(caption, rows, columns, pl.col("event_share") > 0, note), table("", day, columns).rows
    return replace(hourly, rows=[*hourly.rows, (*cells[:4], "", *cells[5:])], is_marked=[*hourly.is_marked, False])
