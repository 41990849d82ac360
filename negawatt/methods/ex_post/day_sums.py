"""Weighted sums of meters' days. Most days are whole, and are added where they lie; only the rest are masked."""

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero


class DaySums:
    """Adds `meter x date x 24` loads into `row x date x 24`, given `row x meter` weights."""

    def __init__(self, weights: sparse.csc_array, kw: Array, dates: Integers, usual_kw: Array | None = None) -> None:
        """With `usual_kw`, which is `meter x 24`, loads are departures from it, and its gaps are gaps in them."""
        entries = weights.tocoo()
        self._shape = (weights.shape[0], len(dates), HOURS)
        self._days_kw, self._usual_kw = kw.reshape(-1, HOURS), usual_kw
        self._meter, self._weight = entries.col, entries.data[:, None]
        self._source = entries.col.astype(int)[:, None] * kw.shape[1] + dates
        self._target = entries.row.astype(int)[:, None] * len(dates) + np.arange(len(dates))
        self._is_whole = np.take(~np.isnan(self._days_kw @ np.ones(HOURS)), self._source)
        if usual_kw is not None:
            self._is_whole &= ~np.isnan(usual_kw[entries.col]).any(axis=1, keepdims=True)
        entry, day = np.nonzero(~self._is_whole)
        broken_kw = self._days_kw[self._source[entry, day]]
        self._broken_kw = broken_kw if usual_kw is None else broken_kw - usual_kw[entries.col[entry]]

    def hours_read(self, factor: Array | None = None) -> Array:
        """The sum of weight x factor over the hours that are not gaps. `factor` is `meter x date`."""
        weight = self._weights(factor)
        whole = np.bincount(self._target.ravel(), (weight * self._is_whole).ravel(), self._shape[0] * self._shape[1])
        return self._of_broken(weight, ~np.isnan(self._broken_kw) * 1.0) + whole.reshape(*self._shape[:2], 1)

    def kw(self, factor: Array | None = None) -> Array:
        """The sum of weight x factor x load."""
        weight, whole = self._weights(factor), self._is_whole
        total = self._add(weight, whole, self._source[whole], self._days_kw)
        if self._usual_kw is not None:
            total -= self._add(weight, whole, np.broadcast_to(self._meter[:, None], whole.shape)[whole], self._usual_kw)
        return total + self._of_broken(weight, gaps_as_zero(self._broken_kw))

    def _weights(self, factor: Array | None) -> Array:
        return (
            np.broadcast_to(self._weight, self._source.shape) if factor is None else self._weight * factor[self._meter]
        )

    def _of_broken(self, weight: Array, values: Array) -> Array:
        return self._add(weight, ~self._is_whole, np.arange(len(values)), values)

    def _add(self, weight: Array, used: Mask, sources: Integers, values: Array) -> Array:
        shape = (self._shape[0] * self._shape[1], len(values))
        total: Array = sparse.coo_array((weight[used], (self._target[used], sources)), shape=shape) @ values
        return total.reshape(self._shape)
