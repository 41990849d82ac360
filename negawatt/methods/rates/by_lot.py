"""A rate's impact from groups drawn by lot: a control group, a later start, or an offer that only some accept.

    impact = -cov(score, adjusted load) / cov(score, share of days on the rate)

The score says how much of a customer's lot was on the rate that month. Everyone stays in their lot, whether they
declined or left, so choosing to do either cannot bias it. Loads are adjusted for the year before the trial's first
move. That only cuts noise, so a trial needs no such year.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, mean_of_known
from negawatt.methods.ex_post.lots import lot_scores
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.methods.rates.comparison import BASELINE_KIND, Contrast, Estimate, Gap, Homes
from negawatt.methods.rates.months import WEEKDAY

_HOMES_A_TERM = 10


@dataclass(frozen=True)
class ByLot:
    """The homes of a trial."""

    homes: Homes
    lot: Integers
    """Each home's lot, from 1; zero if it has none."""

    @property
    def _window(self) -> Integers:
        moved = self.homes.moved[(self.lot > 0) & ~np.isnat(self.homes.moved)]
        return self.homes.year_before(moved.min()) if len(moved) else np.zeros(0, int)

    def contrast(self, month: int, day_type: int) -> Contrast:
        homes, window, kind = self.homes, self._window, BASELINE_KIND[day_type]
        rows = np.flatnonzero((self.lot > 0) & homes.known[:, month, day_type])
        kw, on_rate = homes.kw[rows, month, day_type].astype(float), homes.on_rate[rows, month, day_type]
        if len(window) and len(rows) >= 3 * _HOMES_A_TERM:
            is_same = (homes.months[month] - homes.months[window]).astype(int) % 12 == 0
            nearest = np.where(is_same, -1, np.abs(homes.temp_f[window] - homes.temp_f[month])).argmin()
            before_kw = homes.kw[rows[:, None], window, kind]
            kw = self._adjusted_kw(rows, kw, [before_kw[:, nearest], mean_of_known(before_kw, 1), before_kw[:, -1]])
        return lambda members: self._estimate(rows[members[rows]], kw[members[rows]], on_rate[members[rows]])

    def _adjusted_kw(self, rows: Integers, kw: Array, predictors: list[Array]) -> Array:
        """Less what earlier loads predict, by slopes fitted within the lots. A gap in them is everyone's mean."""
        terms = np.stack([gaps_as_zero(each - mean_of_known(each, 0)) for each in predictors], axis=-1)
        within = terms.copy()
        for lot in np.unique(self.lot[rows]):
            within[self.lot[rows] == lot] -= terms[self.lot[rows] == lot].mean(axis=0)
        by_hour = within.transpose(1, 2, 0)
        xtx, xty = by_hour @ by_hour.swapaxes(1, 2), (by_hour @ kw.T[..., None])[..., 0]
        return np.asarray(kw - (terms * solve_normal_equations(xtx, xty, np.ones(xty.shape, bool))).sum(axis=-1))

    def _estimate(self, rows: Integers, kw: Array, on_rate: Array) -> Estimate | None:
        if not on_rate.any():
            return None
        weight, lot = self.homes.weight[rows], self.lot[rows]
        score, _ = lot_scores(lot, on_rate, weight)
        share_of_lot = weight / np.bincount(lot, weight)[lot]
        if np.isnan(score).any() or weight[share_of_lot < 1 - 1e-9].sum() < 0.9 * weight.sum():
            return None
        pull = weight * score / (weight @ (score * on_rate))
        impact_kw = -pull @ kw
        noise_kw = kw + on_rate[:, None] * impact_kw
        noise_kw -= np.average(noise_kw, axis=0, weights=weight)
        error_kw = -(pull / np.sqrt((1 - share_of_lot).clip(0.5)))[:, None] * noise_kw
        return Estimate(impact_kw, rows[on_rate > 0], rows, error_kw)

    def gaps(self) -> Iterator[Gap]:
        """The gap between the lots in the year before the first move, and its trend, for each customer on the rate."""
        homes, window = self.homes, self._window
        if not len(window):
            return
        kw, on_rate = homes.weekday_kw[:, window], homes.on_rate[:, :, WEEKDAY]
        # The month in which the lots differ most is the one that a gap would matter in.
        busy = np.flatnonzero(on_rate.any(axis=0))
        spread = [
            np.std((np.bincount(self.lot, each) / np.bincount(self.lot).clip(1))[self.lot][self.lot > 0])
            for each in on_rate.T[busy]
        ]
        if not spread:
            return
        share = on_rate[:, busy[np.argmax(spread)]]
        values = {"level": mean_of_known(kw - mean_of_known(kw, 0), 1)}
        if len(window) >= 4:
            values["trend"] = homes.drift_weights(window, np.zeros(len(window), int)) @ kw
        for kind, value_kw in values.items():
            known: Mask = (self.lot > 0) & ~np.isnan(value_kw[:, 0])
            if found := self._estimate(np.flatnonzero(known), value_kw[known], share[known]):
                load_kw = mean_of_known(np.abs(kw[found.measured]), (0, 1))
                customers, variance = float(homes.weight[found.measured].sum()), (found.error_kw**2).sum(axis=0)
                yield Gap(kind, customers, load_kw, -found.impact_kw, variance, found.freedom)
