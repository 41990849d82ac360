"""Adds up the true impacts of a simulated program."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.dictionary.schema import ALL


@dataclass
class Truth:
    """Collects shards of participants, and gives the rows of `true_impacts.csv`."""

    _shards: list[pl.DataFrame] = field(default_factory=list)

    def add(
        self,
        year: int,
        lca: pl.Series,
        dates: Dates,
        called: Mask,
        event_share: Array,
        reference_kw: Array,
        impact_kw: Array,
    ) -> None:
        """`called` is `participant x event date`; the other arrays have, or broadcast to, a third axis of 24 hours."""
        day, hour = np.indices((len(dates), HOURS)).reshape(2, -1)
        measures = {
            "customers": np.ones(1),
            "event_share": event_share,
            "reference_kw": reference_kw,
            "impact_kw": impact_kw,
        }
        for name in lca.unique().sort():
            counted = np.broadcast_to(((lca == name).to_numpy()[:, None] & called)[..., None], reference_kw.shape)
            sums = {column: (values * counted).sum(axis=0).ravel() for column, values in measures.items()}
            keys = {
                "program_year": year,
                "lca": name,
                "event": dates[day].astype(str),
                "hour_ending": hour + 1,
            }
            self._shards.append(pl.DataFrame(keys | sums))

    def table(self) -> pl.DataFrame:
        """One row a program year, LCA (and `All`), event date and hour, in kW a customer."""
        keys = ["program_year", "lca", "event", "hour_ending"]
        sums = pl.concat(self._shards)
        totals = (
            pl.concat([sums, sums.with_columns(lca=pl.lit(ALL))]).group_by(keys).sum().filter(pl.col("customers") > 0)
        )
        means = (pl.col("event_share", "reference_kw", "impact_kw") / pl.col("customers")).round(6)
        return totals.with_columns(means, pl.col("customers").cast(pl.Int64)).sort(keys)


def true_average_event(truth: pl.DataFrame) -> pl.DataFrame:
    """The mean `reference_kw` and `impact_kw` over all event hours, for each program year and LCA."""
    weight = pl.col("customers") * pl.col("event_share")
    return (
        truth.group_by("program_year", "lca")
        .agg((pl.col("reference_kw", "impact_kw") * weight).sum() / weight.sum())
        .sort("program_year", "lca")
    )
