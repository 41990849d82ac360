"""Percent impacts, applied to scenario reference loads and adjusted by a price elasticity.

Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", 7.2.1.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.replicates import with_variants
from negawatt.methods.ex_ante.windows import DURING, PLACES
from negawatt.methods.groups import add_up, indicator
from negawatt.methods.weather import cooling_degree_hours
from negawatt.settings.ex_ante import Elasticity, ExAnteSettings


def fit_percent(observed: Observations, wanted: pl.DataFrame) -> Array:
    """`wanted cell x place x variant`: total impact over total reference load, across the events.

    A cell that no event measured takes the share of its segments in every LCA, or failing that of everyone. A
    place that past events were too short to have takes the share of all the event hours.
    """
    cells = observed.cells
    same = np.stack([wanted[name].to_numpy()[:, None] == cells[name].to_numpy() for name in cells.columns])
    sources = same.all(axis=0), same[1:].all(axis=0), np.ones(same.shape[1:], bool)
    place = observed.hours["event_place"].to_numpy()
    to_places = indicator(observed.cell * PLACES + place, cells.height * PLACES, observed["customers"])
    during = np.isin(np.arange(PLACES), DURING)

    def fit(day_weights: Array, impact_kw: Array) -> Array:
        weight = day_weights[:, observed.day]
        loads = np.stack([weight * impact_kw, weight * observed["reference_kw"].clip(0)]).transpose(2, 1, 0)
        sums = add_up(to_places, loads).reshape(cells.height, PLACES, -1, 2)
        share = np.full((wanted.height, *sums.shape[1:3]), np.nan)
        for source in sources:
            pooled = np.tensordot(source * 1.0, sums, 1)
            overall = pooled[:, during].sum(axis=1, keepdims=True)
            pooled = np.where(during[:, None, None] & (pooled[..., 1:] == 0), overall, pooled)
            share = np.where(np.isnan(share), ratio(pooled[..., 0], pooled[..., 1]), share)
        return gaps_as_zero(share)

    return with_variants(fit(np.ones((1, observed.days)), observed["impact_kw"][None])[..., 0], observed.moves(fit))


def season_of(seasons: Sequence[Elasticity], month: int) -> Elasticity | None:
    """The equation for a month. A later one replaces an earlier."""
    return next((season for season in reversed(seasons) if month in season.months), None)


def elasticity(season: Elasticity, temp_f: Array, in_event: Mask, saturation: Array) -> Array:
    """The elasticity of substitution on days with `... x 24` temperatures."""
    degrees = cooling_degree_hours(temp_f, season.base_f)
    others = degrees[..., ~in_event].sum(axis=-1) / max(int((~in_event).sum()), 1)
    excess: Array = degrees[..., in_event].mean(axis=-1) - others
    value: Array = season.constant + season.per_degree * excess + season.per_saturation * saturation
    return value


def saturations(settings: ExAnteSettings, lcas: pl.Series) -> Array:
    """The share of homes with central air conditioning, in each of some LCAs."""
    given = settings.ac_saturation
    return np.array([given[lca] for lca in lcas]) if isinstance(given, dict) else np.full(len(lcas), given)
