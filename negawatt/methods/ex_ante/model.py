"""A fitted ex ante model, of any method, and its prediction for a day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, ratio
from negawatt.dictionary.ex_ante import LEVELS
from negawatt.methods.ex_ante import battery, derate, firm_service_level, percent, reference
from negawatt.methods.ex_ante.coverage import Beyond
from negawatt.methods.ex_ante.load_curves import load_parts_kw
from negawatt.methods.ex_ante.load_response import predict_response
from negawatt.methods.ex_ante.population import DUAL, SIZE_GROUP
from negawatt.methods.ex_ante.replicates import moves_of
from negawatt.methods.ex_ante.terms import predict_impacts
from negawatt.methods.ex_ante.windows import Window
from negawatt.methods.groups import add_up, finest_cells, indicator
from negawatt.settings.ex_ante import ExAnteSettings

_BEYOND_WITH_ONE_FORM = 3.0


@dataclass(frozen=True)
class Prediction:
    """Values for the average customer of each stratum, as `stratum x 24`."""

    temp_f: Array
    reference_kw: Array
    impact_kw: Array
    shared_kw: Array
    """`stratum x 24 x source`: errors in the impact that strata share, which add before they are squared."""
    own_variance: Array
    """The variance of the errors that they do not share, in kW squared."""
    month_outside_data: Array
    """This and the next are shares of the customers."""
    temp_outside_data: Array
    beyond: Beyond | None = None
    """How far the day is from past events. Its degrees are by stratum."""
    may_export: Array | None = None
    """For each stratum, the share of its customers whose impact can exceed their load."""

    def se_kw(self, shares: Array, hours: Array) -> Array:
        """`mix x summary` standard errors, for `mix x stratum` shares and `summary x 24` weights on the hours.

        A customer's own errors are taken to run the same way all day, which is the safe side.
        """
        shared_kw = np.tensordot(shares, hours @ self.shared_kw, 1)
        se_kw: Array = np.sqrt((shared_kw**2).sum(axis=-1) + shares**2 @ (np.sqrt(self.own_variance) @ hours.T) ** 2)
        return se_kw


@dataclass(frozen=True, eq=False)
class Model:
    settings: ExAnteSettings
    segments: Sequence[str]
    units: pl.DataFrame
    """Has the strata's columns, `station_id` and `customers`."""
    fitted: reference.Fitted
    usual_window: Window
    event_months: Sequence[int]
    freedom: float
    """Degrees of freedom of the errors."""
    event_spread: float | None = None
    """The standard deviation of a single event around the model, as a share of its impact."""

    @cached_property
    def _strata(self) -> tuple[pl.DataFrame, sparse.csr_array]:
        sized = [SIZE_GROUP] if SIZE_GROUP in self.units.columns and SIZE_GROUP not in self.segments else []
        strata, stratum = finest_cells(self.units, ["lca", *self.segments, *sized, DUAL])
        customers = self.units["customers"].to_numpy()
        total = np.bincount(stratum, customers)
        return strata.with_columns(customers=total), indicator(stratum, strata.height, customers / total[stratum])

    @property
    def strata(self) -> pl.DataFrame:
        """The finest groups that enrollment can be given for, with today's `customers`."""
        return self._strata[0]

    def in_lca(self, lca: str) -> "Model":
        kept = (self.units["lca"] == lca).to_numpy()
        return replace(self, units=self.units.filter(kept), fitted={n: v[kept] for n, v in self.fitted.items()})

    def rates_in(self, year: int) -> tuple[str, ...]:
        """The achievement rates that each level uses in a forecast year; none for a method without them."""
        return tuple(firm_service_level.rate_in_force(self.settings, year, n) for n in LEVELS if "rate" in self.fitted)

    def as_of(self, year: int, level: str = "program") -> "Model":
        """The model for a forecast year and a level. They matter only where an emergency program takes a share."""
        name = firm_service_level.rate_in_force(self.settings, year, level)
        if name == "rate" or name not in self.fitted:
            return self
        return replace(self, fitted=self.fitted | {"rate": self.fitted[name]})

    def predict(self, temp_f: Array, month: int, window: Window) -> Prediction:
        """A weekday event, with `unit x 24` temperatures. Stations are weighted by today's enrollment."""
        shares = self._strata[1]
        reference_kw = reference.reference_kw(self.fitted, temp_f, month)
        if "curve_slopes" in self.fitted:
            reference_kw = load_parts_kw(self.fitted, temp_f, month)[0][..., None]
        impact_kw, own_se_kw = self._impacts(reference_kw, temp_f, month, window)
        may_export = self.fitted.get("may_export", self.fitted["lowest_kw"] < 0) > 0
        most_kw = np.where(may_export[:, None], np.inf, reference_kw[..., 0])
        # Each error keeps its size at the limit, where the model is at its least certain.
        moves_kw, impact_kw = moves_of(impact_kw), np.minimum(impact_kw[..., 0], most_kw)
        beyond = Beyond.of(self.fitted, self.event_months, temp_f, month, window)
        if "usual_kw" in self.fitted:
            # The default model has the spread between its forms as well, and the others have only this.
            factor = 1 if self.settings.method == "auto" else _BEYOND_WITH_ONE_FORM
            moves_kw = np.dstack([moves_kw, factor * beyond.moves_kw(impact_kw, self.fitted["usual_kw"], window)])
        unfitted = np.broadcast_to(self.fitted["days_in_month"][:, month - 1, None] == 0, temp_f.shape)
        return Prediction(
            temp_f=add_up(shares, temp_f),
            reference_kw=add_up(shares, reference_kw[..., 0]),
            impact_kw=add_up(shares, impact_kw),
            shared_kw=add_up(shares, moves_kw),
            own_variance=add_up(shares.power(2), own_se_kw**2),
            month_outside_data=add_up(shares, unfitted * 1.0),
            temp_outside_data=add_up(shares, self._outside_temperatures(temp_f, window) * 1.0),
            beyond=replace(beyond, degrees=add_up(shares, beyond.degrees)),
            may_export=add_up(shares, may_export * 1.0),
        )

    def _impacts(self, reference_kw: Array, temp_f: Array, month: int, window: Window) -> tuple[Array, Array]:
        """`unit x 24 x variant` impacts, and `unit x 24` standard errors that units do not share."""
        settings, none = self.settings, np.zeros((len(temp_f), HOURS))
        match settings.method:
            case "auto":
                return predict_response(self.fitted, temp_f, month, window, settings.snapback_hours), none
            case "battery":
                return self._battery_kw(temp_f, month, window), none
            case "temperature":
                bases_f = settings.cooling_base_f, settings.heating_base_f
                return predict_impacts(self.fitted["terms"], temp_f, window, settings.snapback_hours, *bases_f), none
            case "percent":
                share = self.fitted["share"][:, window.places(settings.snapback_hours)]
                load_kw = reference_kw.clip(0) * self._elasticity_ratio(temp_f, month, window)[:, None, None]
                return np.concatenate([share * load_kw[..., :1], share[..., :1] * load_kw[..., 1:]], axis=-1), none
            case "firm_service_level":
                return firm_service_level.interrupted_kw(self.fitted, reference_kw, window, settings.snapback_hours)
            case "derate":
                return derate.derated_impact_kw(reference_kw, window, settings), none

    def _battery_kw(self, temp_f: Array, month: int, window: Window) -> Array:
        settings, longest = self.settings, Window(window.start, int(self.fitted["longest_hours"][0]))
        impact_kw, measured_kw = (
            predict_response(self.fitted, temp_f, month, each, settings.snapback_hours) for each in (window, longest)
        )
        most_kwh = measured_kw[:, longest.mask].clip(0).sum(axis=1) * self.fitted["best_event_ratio"][:, None]
        if settings.battery_kwh is not None:
            most_kwh = np.full(most_kwh.shape, settings.battery_kwh)
        return battery.within_limits(impact_kw, window, settings.battery_kw, most_kwh)

    def _elasticity_ratio(self, temp_f: Array, month: int, window: Window) -> Array:
        season = percent.season_of(self.settings.elasticities, month)
        if season is None:
            return np.ones(len(temp_f))
        now = percent.elasticity(season, temp_f, window.mask, percent.saturations(self.settings, self.units["lca"]))
        return gaps_as_zero(ratio(now, self.fitted["past_elasticity"])).clip(0)

    def _outside_temperatures(self, temp_f: Array, window: Window) -> Mask:
        outside = reference.outside_temperatures(self.fitted, temp_f)
        if "event_range_f" in self.fitted:
            lowest_f, highest_f = self.fitted["event_range_f"].T[..., None]
            outside |= window.mask & ((temp_f < lowest_f) | (temp_f > highest_f))
        return outside
