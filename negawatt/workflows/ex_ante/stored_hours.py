"""Stores `ex_ante_hourly` as days and curves, and gives the query that turns them back into hours.

A group's hours per customer are the same in every year in which its mix of customers is, and the percentiles and MW
follow from them. So each distinct curve is kept once.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from negawatt.arrays import HOURS
from negawatt.dictionary.schema import PERCENTILES
from negawatt.dictionary.stored_forecast import CURVES, DAY_CURVES, DAYS, HOURLY, MARKS
from negawatt.methods.ex_ante.scaling import Forecast
from negawatt.sql import identifier

# Curves that are the same in every year differ in their last bits.
_DECIMALS = 12


def days_and_curves(forecast: Forecast, year: int) -> dict[str, pl.DataFrame]:
    """The two tables, for a forecast of one LCA or of `All`."""
    values = np.concatenate([forecast.measures[name][:, :HOURS] for name in CURVES])
    likeness = pl.DataFrame({"hours": values.round(_DECIMALS) + 0.0}).with_row_index("row")
    first = likeness.select(pl.col("row").first().over("hours")).to_series().to_numpy()
    kept, curve = np.unique(first, return_inverse=True)
    program_year = pl.lit(year, pl.Int32)
    days = forecast.keys.with_columns(
        program_year=program_year,
        may_export=np.ascontiguousarray(forecast.measures["may_export"][:, 0]),
        **dict(zip(CURVES.values(), np.split(curve.astype(np.int32), len(CURVES)), strict=True)),
        **{bits: forecast.measures[name][:, :HOURS] @ (1 << np.arange(HOURS)) for name, bits in MARKS.items()},
        **{f"{each.name}_score": float(score) for each, score in zip(PERCENTILES, forecast.scores, strict=True)},
    )
    curves = pl.DataFrame({"hours": pl.Series(values[kept].ravel(), nan_to_null=True).reshape((-1, HOURS))}).select(
        pl.col("hours").arr.to_list(),
        program_year=program_year,
        lca=pl.lit(days["lca"][0]),
        curve=pl.int_range(pl.len(), dtype=pl.Int32),
    )
    return {DAYS.name: days, DAY_CURVES.name: curves}


def hours_sql(segments: Sequence[str], schema: str = "main") -> str:
    """A query for `ex_ante_hourly`, from the two tables in a schema."""
    # Every day has its curves. But given inner joins, DuckDB may first pair curves with curves, and run out of memory.
    joins = " ".join(
        f"LEFT JOIN {schema}.{DAY_CURVES.name} AS {curve}s ON {curve}s.program_year = days.program_year "
        f"AND {curve}s.lca = days.lca AND {curve}s.curve = days.{curve}"
        for curve in CURVES.values()
    )
    measures = ", ".join(f"unnest({curve}s.hours) AS {name}" for name, curve in CURVES.items())
    most_kw = "greatest(reference_kw, impact_kw)"
    values = {f"{name}_mw": f"{name}_kw * customers / 1000" for name in ("reference", "impact")}
    values |= {name: f"(({bits} >> (hour_ending - 1)) & 1) = 1" for name, bits in MARKS.items()}
    for each in PERCENTILES:
        kw = f"impact_kw + {each.name}_score * se_kw"
        values[each.name] = f"CASE WHEN NOT may_export AND {kw} > {most_kw} THEN {most_kw} ELSE {kw} END"
    columns = ", ".join(
        f"{values.get(each.name, identifier(each.name))} AS {identifier(each.name)}"
        for each in HOURLY.columns_for(segments)
    )
    return f"""SELECT {columns} FROM (
        SELECT days.*, unnest({list(range(1, HOURS + 1))}) AS hour_ending, {measures}
        FROM {schema}.{DAYS.name} AS days {joins}
    )"""
