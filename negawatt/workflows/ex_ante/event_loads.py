"""Sets each ex post hour beside the modelled reference load of the customers who were called in it."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, gaps_as_zero
from negawatt.errors import InputError
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_ante.forms import Loads
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.reference import Fitted
from negawatt.methods.ex_ante.windows import DURING
from negawatt.methods.weather import Weather
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante import history


def event_loads(
    context: Context, years: Sequence[int], units: pl.DataFrame, fitted: Fitted
) -> tuple[Observations, Loads, sparse.csr_array, list[Issue]]:
    """The hours that can be fitted, `date x unit x 24` loads, and the matrix that gives each hour as a mean of those.

    The loads are the reference model's, which the forecast will use too. The ex post reference loads would not do:
    their errors are the impacts' own, so a regression on them would find a slope where there is none.
    """
    every_hour, cell = history.observed_hours(context, years), ["lca", *context.settings.program.segments]
    dates = history.observations(context, years, every_hour).hours["date"].unique().sort().to_numpy()
    weather = Weather.from_hours(history.station_hours(context, years), units["station_id"].unique().sort(), dates)
    temp_f = weather.temp_f[weather.positions(units["station_id"])].transpose(1, 0, 2)
    day, unit = np.nonzero(~np.isnan(temp_f).any(axis=2))
    place = list(dict.fromkeys([*cell, "station_id"]))
    sources = (
        units.select(*place, (pl.col("customers") / pl.col("customers").sum().over(place)).alias("(share)"))[unit]
        .with_columns(pl.Series("date", dates[day]), pl.Series("(first)", (day * units.height + unit) * HOURS))
        .join(history.dispatched_by_station(context, years), [*place, "date"])
        .select(*cell, "date", "(first)", pl.col("(share)") * pl.col("customers"))
    )
    hours = every_hour.join(sources, [*cell, "date"], "semi", maintain_order="left")
    hours = hours.filter(pl.col("event_place").is_in(DURING).any().over("event_run"))
    if hours.is_empty():
        cause = "no event day has all 24 temperatures at the station of a remaining participant"
        raise InputError("data/weather", cause, "Add weather for the event days.")
    rows = hours.with_row_index("(hour)").join(sources, [*cell, "date"]).sort("(hour)", "(first)")
    hour, share = rows["(hour)"].to_numpy().astype(np.intp), rows["(share)"].to_numpy()
    where = hour, (rows["(first)"] + rows["hour_ending"] - 1).to_numpy()
    mix = sparse.csr_array((share / np.bincount(hour, share)[hour], where), (hours.height, temp_f.size))
    by_day = [
        Loads.of(fitted, gaps_as_zero(day_f), date.month) for day_f, date in zip(temp_f, dates.tolist(), strict=True)
    ]
    lost = every_hour.join(hours, [*cell, "date", "hour_ending"], "anti")
    action = "left out of the ex ante fit: the day lacks weather, or the group has no participants left"
    issues = [
        Issue("data/weather", "event_hour_not_fitted", lost.height, action, str(d)) for d in lost["date"].sort()[:1]
    ]
    return history.observations(context, years, hours), Loads.stack(by_day), mix, issues
