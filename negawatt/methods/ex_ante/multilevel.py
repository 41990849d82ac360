"""A multi-level regression: each batch of terms is pulled toward zero, by as much as the data say that it should be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from negawatt.arrays import Array, Integers

_ROUNDS = 8
_NOISE_FREEDOM = 4.0


class Batch(NamedTuple):
    """Terms whose true values are taken to be drawn from one normal distribution, with a mean of zero."""

    size: int
    spread: float
    """Its standard deviation, before the data are seen."""
    freedom: float = 2.0
    """How many terms' worth of evidence that guess counts for. Infinite fixes it."""


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    precision: Array
    """The inverse of the coefficients' covariance."""
    spreads: Array
    """Each batch's standard deviation, as fitted."""
    noise: float
    """The variance of the residuals."""
    log_score: float
    """The log of the density of the data, each predicted from those before it, less a constant."""

    def moves(self, terms: int) -> Array:
        """`term x source`: independent errors of the first few coefficients, whose squares add to their variances."""
        return np.asarray(linalg.cholesky(_inverse(self.precision)[0][:terms, :terms], lower=True))

    def left_out(self, x: sparse.csr_array, y: Array, block: Integers) -> Array:
        """`block x term`: the coefficients without each block of rows, at the same strengths of pull."""
        xty, fits = x.T @ y / self.noise, []
        for rows in (np.flatnonzero(block == each) for each in range(block.max() + 1)):
            own = x[rows]
            precision = self.precision - (own.T @ own).toarray() / self.noise
            fits.append(np.linalg.solve(precision, xty - own.T @ y[rows] / self.noise))
        return np.array(fits)


def fit_multilevel(x: sparse.csr_array, y: Array, batches: Sequence[Batch]) -> Fit:
    """Fits rows whose errors are independent, with a variance near one. The columns of `x` are the batches, in order.

    The variances are those of greatest marginal likelihood, under scaled inverse chi-squared priors.
    """
    sizes, guess, freedom = (np.array(values) for values in zip(*batches, strict=True))
    batch, is_free = np.repeat(np.arange(len(batches)), sizes), np.isfinite(freedom)
    freedom = np.where(is_free, freedom, 1.0)
    xtx, xty, variance, noise = (x.T @ x).toarray(), x.T @ y, guess**2, 1.0
    for rounds_left in reversed(range(_ROUNDS)):
        precision = xtx / noise + np.diag(1 / variance[batch])
        covariance, log_determinant = _inverse(precision)
        coefficients = covariance @ xty / noise
        squares = float(((y - x @ coefficients) ** 2).sum())
        if rounds_left:
            fitted_freely = 1 - np.diag(covariance) / variance[batch]
            sums, counts = (np.bincount(batch, each, len(sizes)) for each in (coefficients**2, fitted_freely))
            variance = np.where(is_free, (sums + freedom * guess**2) / (counts + freedom), variance)
            noise = (squares + _NOISE_FREEDOM) / (len(y) - fitted_freely.sum() + _NOISE_FREEDOM)
    deviance = squares / noise + len(y) * np.log(noise) + log_determinant
    deviance += (coefficients**2 / variance[batch] + np.log(variance[batch])).sum()
    deviance += (freedom * (guess**2 / variance + np.log(variance / guess**2))).sum()
    deviance += _NOISE_FREEDOM * (1 / noise + np.log(noise))
    return Fit(coefficients, precision, np.sqrt(variance), noise, float(-deviance / 2))


def _inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and the log of the matrix's determinant."""
    factor = linalg.cho_factor(matrix, lower=True)
    return linalg.cho_solve(factor, np.eye(len(matrix))), float(2 * np.log(np.diag(factor[0])).sum())
