"""Ex post hours, labelled by their place in an event: what the impact models are fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.methods.ex_ante.replicates import FEWEST_TO_JACKKNIFE, jackknife_moves
from negawatt.methods.ex_ante.windows import BEFORE, DURING, NO_PLACE, places_around

_WHOLE_HOUR = 0.95


@dataclass(frozen=True)
class Observations:
    """Hours in and around events, for the finest cells (or for customers)."""

    cells: pl.DataFrame
    cell: Integers
    """Each hour's row of `cells`."""
    hours: pl.DataFrame
    """Has `date, hour_ending, customers, reference_kw, impact_kw, se_kw`, and what `label_places` adds."""
    comparison_days: int
    """How many non-event days the estimates were measured against."""

    def __getitem__(self, column: str) -> Array:
        return self.hours[column].to_numpy()

    @property
    def day(self) -> Integers:
        """Each hour's event day, numbered from zero."""
        return self.hours["event_date"].rank("dense").to_numpy().astype(np.intp) - 1

    @property
    def days(self) -> int:
        return self.hours["event_date"].n_unique()

    @cached_property
    def during(self) -> Mask:
        return np.isin(self["event_place"], DURING)

    @property
    def longest_hours(self) -> int:
        """The latest hour of an event that was measured."""
        return int(self["event_hour"][self.during].max())

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the errors that `moves` gives."""
        return self.days - 1 if self.days >= FEWEST_TO_JACKKNIFE else np.inf

    def moves(self, fit: Callable[[Array, Array], Array]) -> Array:
        """The errors of an estimate, one an event day, along the last axis.

        `fit` takes `variant x event day` weights and `variant x hour` impacts, and gives `... x variant`.
        Leaving out a day at a time keeps whatever its hours, segments and LCAs have in common. It cannot see the
        error that all events take from the same comparison days, so that is added in proportion. With too few
        events, each day's impacts are instead moved together by their ex post standard errors.
        """
        impact_kw, alone = self["impact_kw"], np.eye(self.days)
        shared = np.sqrt(1 + self.days / self.comparison_days) if self.comparison_days else 1.0
        if self.days >= FEWEST_TO_JACKKNIFE:
            moves: Array = shared * jackknife_moves(fit(1 - alone, np.tile(impact_kw, (self.days, 1))))
        else:
            shifted_kw = np.vstack([impact_kw, impact_kw + alone[:, self.day] * self["se_kw"]])
            fits = fit(np.ones((self.days + 1, self.days)), shifted_kw)
            moves = shared * (fits[..., 1:] - fits[..., :1])
        return moves


def label_places(hourly: pl.DataFrame, by: Sequence[str], snapback_hours: int) -> pl.DataFrame:
    """The estimated hours that have a place in an event, from rows with `date, hour_ending, event_share`.

    Adds `event_place`; `event_hour`, which is 1 in an event's first hour; `event_date` and `event_run`, the date and
    number of the unbroken run of event hours that the hour belongs with; and `is_final`, for a run's last whole hour.
    Hours only partly under an event are left out, and so are the surroundings of a run with no whole hour.
    """
    hourly = hourly.sort(*by, "date", "hour_ending")
    series = hourly.select(pl.struct(by).rle_id()).to_series().to_numpy().astype(np.int64)
    clock = hourly["date"].cast(pl.Int64).to_numpy() * HOURS + hourly["hour_ending"].to_numpy()
    moment = series * 2**32 + clock
    share = hourly["event_share"].fill_null(0).to_numpy()
    under = np.flatnonzero(share > 0)
    if not len(under):
        return hourly.clear().with_columns(
            event_place=0, event_hour=0, event_run=0, event_date=pl.col("date"), is_final=False
        )
    firsts = np.flatnonzero(np.diff(moment[under], prepend=-2) != 1)
    start, length = moment[under[firsts]], np.diff(firsts, append=len(under))

    latest = np.searchsorted(start, moment, side="right") - 1
    belongs = (latest >= 0) & (moment < start[latest] + length[latest] + snapback_hours)
    run = np.where(belongs, latest, np.minimum(latest + 1, len(start) - 1))
    offset = moment - start[run] + len(BEFORE)
    place = np.full(len(moment), NO_PLACE)
    for hours in np.unique(length).tolist():
        around = places_around(hours, snapback_hours)
        rows = (length[run] == hours) & (offset >= 0) & (offset < len(around))
        place[rows] = around[offset[rows]]

    during = pl.col("event_place").is_in(DURING)
    count = during.cum_sum().over("event_run")
    return (
        hourly.with_columns(
            event_place=place,
            event_hour=offset - len(BEFORE) + 1,
            event_run=run,
            event_date=hourly["date"].gather(under[firsts][run]),
        )
        .filter(pl.col("event_place") != NO_PLACE, ~during | (pl.col("event_share") >= _WHOLE_HOUR))
        .filter(pl.col("impact_kw").is_finite(), pl.col("reference_kw").is_finite())
        .filter(during.any().over("event_run"))
        .with_columns(is_final=during & (count == count.max().over("event_run")))
    )
