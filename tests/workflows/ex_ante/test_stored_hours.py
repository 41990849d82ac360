"""The view `ex_ante_hourly` gives the rows that the forecast itself would."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from negawatt.dictionary.stored_forecast import CURVES, HOURLY, MARKS
from negawatt.methods.ex_ante.scaling import Forecast
from negawatt.sql import in_memory
from negawatt.workflows.ex_ante.stored_hours import days_and_curves, hours_sql

SEGMENT = 'a "b"'


def test_the_view_matches_the_forecast_and_years_that_are_alike_share_their_curves():
    rng, years = np.random.default_rng(0), [2026, 2027, 2028]
    keys = pl.DataFrame({"forecast_year": years}, {"forecast_year": pl.Int32}).join(
        pl.DataFrame({SEGMENT: ["x", "y"]}), how="cross", maintain_order="left_right"
    )
    labels = {"lca": "Kern", "month": 8, "scenario": "1-in-2", "day_type": "Monthly peak", "level": "program"}
    keys = keys.with_columns(
        customers=rng.uniform(1, 900, 6), month_without_events=False, **{k: pl.lit(v) for k, v in labels.items()}
    )
    measures = {name: np.tile(rng.uniform(0.1, 2, (2, 27)), (3, 1)) for name in CURVES}
    measures["impact_kw"][4:] *= 1 + 1e-10  # The last year differs, if only just.
    measures["se_kw"][0::2, 3] = measures["temp_f"][1::2, 5] = np.nan
    measures |= {name: rng.random((6, 27)) < 0.5 for name in MARKS}
    measures["may_export"] = np.tile([[True], [False]], (3, 27))
    forecast = Forecast(keys, measures, freedom=7)
    tables = days_and_curves(forecast, 2025)
    assert tables["ex_ante_curves"].height == 2 * len(CURVES) + 2
    with in_memory() as database:
        for name, rows in tables.items():
            database.register(name, rows.to_arrow())
        viewed = database.sql(hours_sql([SEGMENT])).pl()
    assert viewed.columns == [column.name for column in HOURLY.columns_for([SEGMENT])]
    direct = pl.concat(forecast.hourly()).with_columns(program_year=2025).fill_nan(None)
    assert (direct["p95"] == direct["reference_kw"]).any()
    key = HOURLY.key_for([SEGMENT])
    assert_frame_equal(viewed.sort(key), direct[viewed.columns].cast(viewed.schema).sort(key), rel_tol=0, abs_tol=1e-13)
