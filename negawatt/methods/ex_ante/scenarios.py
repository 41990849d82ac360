"""Checks that scenario weather is whole, and gives each unit its temperatures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array
from negawatt.dictionary.ex_ante import MONTHLY_PEAK, TYPICAL_EVENT, TYPICAL_MONTH
from negawatt.errors import InputError

_DAY = ("month", "scenario", "day_type")
_PLAUSIBLE_F = (-60, 135)
_MOST_NAMED = 6


@dataclass(frozen=True)
class Scenarios:
    days: pl.DataFrame
    """`month, scenario, day_type`."""
    temp_f: Array
    """`day x unit x 24`."""


def listing(names: Iterable[object]) -> str:
    """The first few of some names, for a message."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - _MOST_NAMED} more" if len(shown) > _MOST_NAMED else ""
    return ", ".join(shown[:_MOST_NAMED]) + more


def scenario_days(weather: pl.DataFrame, units: pl.DataFrame, months: Sequence[int], file: str) -> Scenarios:
    """The weather of some months at each unit's station or, where the file lacks that station, in its LCA.

    Every scenario must have every day that any has, and a file with monthly peaks must have one for each month.
    """
    weather = _tidy(weather, file)
    kinds = weather.select("month", "day_type").filter(pl.col("month").is_in(months))
    if (weather["day_type"] == MONTHLY_PEAK).any() or kinds.is_empty():
        peaks = weather.filter(pl.col("day_type") == MONTHLY_PEAK)["month"]
        if missing := sorted(set(months) - set(peaks)):
            raise InputError(
                file,
                f"it has no {MONTHLY_PEAK} weather for month {listing(missing)}",
                "Add the rows, or list only the program's months in ex_ante.months.",
            )
    days = kinds.unique().join(weather.select("scenario").unique(), how="cross").select(_DAY).sort(_DAY)

    places, place = np.unique(_places(weather, units, file).to_numpy(), return_inverse=True)
    rows = weather.join(days.with_row_index("day"), _DAY).join(
        pl.DataFrame({"place": places.tolist()}).with_row_index("at"), "place"
    )
    temp_f = np.full((days.height, len(places), HOURS), np.nan)
    temp_f[rows["day"].to_numpy(), rows["at"].to_numpy(), rows["hour_ending"].to_numpy() - 1] = rows["temp_f"]
    gaps = np.argwhere(np.isnan(temp_f).any(axis=2))
    if len(gaps):
        day, at = gaps[0]
        month, scenario, day_type = days.row(int(day))
        hours = np.flatnonzero(np.isnan(temp_f[day, at])) + 1
        what = "every hour" if len(hours) == HOURS else f"hour ending {listing(hours)}"
        others = f" ({len(gaps) - 1} more days have gaps)" if len(gaps) > 1 else ""
        cause = f"{places[at]} lacks {what} of month {month} for {scenario}, {day_type}{others}"
        raise InputError(file, cause, "Add the missing rows.")
    return Scenarios(days, temp_f[:, place])


def _tidy(weather: pl.DataFrame, file: str) -> pl.DataFrame:
    """One row a day, hour and `place`: a station, or an LCA where the station is blank."""
    is_typical = pl.col("day_type") == TYPICAL_EVENT
    weather = weather.with_columns(pl.col("month").fill_null(pl.when(is_typical).then(TYPICAL_MONTH)).cast(pl.Int32))
    for column, (low, high) in {"month": (1, 12), "hour_ending": (1, HOURS)}.items():
        for value in weather[column].filter(~weather[column].is_between(low, high).fill_null(False)):
            raise InputError(
                file, f"a row's {column} is {'blank' if value is None else value}", f"Use {low} to {high}."
            )
    for value in weather["temp_f"].filter(~weather["temp_f"].is_between(*_PLAUSIBLE_F)):
        raise InputError(file, f"{value:g} F is not a believable temperature", "Correct it, or check the unit.")
    place = pl.coalesce("station " + pl.col("station_id"), "LCA " + pl.col("lca"))
    key = ["place", *_DAY, "hour_ending"]
    rows = weather.with_columns(place=place).select(*key, "temp_f").drop_nulls().unique().sort(key)
    for name, month, scenario, kind, hour in rows.select(key).filter(rows.select(key).is_duplicated()).head(1).rows():
        cause = f"{name} has two temperatures for hour ending {hour} of month {month} for {scenario}, {kind}"
        raise InputError(file, cause, "Keep one.")
    return rows


def _places(weather: pl.DataFrame, units: pl.DataFrame, file: str) -> pl.Series:
    known = weather["place"].unique().implode()
    choices = "station " + pl.col("station_id"), "LCA " + pl.col("lca")
    placed = units.select("lca", "station_id", place=pl.coalesce(pl.when(c.is_in(known)).then(c) for c in choices))
    lost = placed.filter(pl.col("place").is_null())
    if not lost.is_empty():
        lcas, stations = (listing(lost[name].unique().sort()) for name in ("lca", "station_id"))
        raise InputError(
            file,
            f"it has no weather for the customers of LCA {lcas} at station {stations}",
            "Add rows for each of those stations, or for the LCA.",
        )
    return placed["place"]
