"""Array types, and arithmetic that treats NaN as a gap."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Dates = NDArray[np.datetime64]

HOURS = 24


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """The quotient, or NaN where the denominator is zero."""
    top, bottom = np.broadcast_arrays(np.asarray(numerator, float), np.asarray(denominator, float))
    quotient: Array = np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)
    return quotient


def gaps_as_zero(values: Array) -> Array:
    """For sums that count their own terms: a gap adds nothing."""
    return np.where(np.isnan(values), 0.0, values)


def mean_of_known(values: Array, axis: int | tuple[int, ...], weights: ArrayLike | None = None) -> Array:
    """The (weighted) mean of what is not a gap, or NaN where everything is."""
    if weights is None and axis == 1 and values.ndim == 3 and values.shape[1]:
        # Most meters have no gap, and a plain sum is several times quicker.
        mean: Array = np.einsum("ijk->ik", values, dtype=float) / values.shape[1]
        gappy = np.isnan(mean).any(axis=1)
        mean[gappy] = mean_of_known(values[gappy], -2)
        return mean
    known = ~np.isnan(values)
    if weights is None:
        return ratio(np.sum(values, axis=axis, where=known), known.sum(axis=axis))
    weight = np.where(known, np.asarray(weights, float), 0.0)
    return ratio((gaps_as_zero(values) * weight).sum(axis=axis), weight.sum(axis=axis))
