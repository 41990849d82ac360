"""Least squares with Newey-West errors for many customers at once.

A term either has a coefficient for each hour of the day, or one that all hours share. X'X is then 24 small blocks
and a thin border, so the blocks are factored alone and the shared terms solved from what they leave over.
An indicator for a single hour of a single event fits its row exactly, so it needs no column: its coefficient is
the row's prediction error, and its variance that of the prediction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, ratio

_COLLINEAR = 1e-10
_LEAST_SLACK = 1e-8


@dataclass(frozen=True)
class Terms:
    """Regressors, each of which broadcasts to `customer x 24 x day`. NaN in any leaves that row out."""

    hourly: Sequence[Array]
    shared: Sequence[Array] = ()
    fewest_days: Sequence[int] = ()
    """For the first hourly terms: on how many days each must be other than zero to be used in an hour."""

    def on(self, days: Integers) -> Array:
        """`customer x 24 x term x day` values, where the first axis may have length one."""
        chosen = [term[..., days] for term in (*self.hourly, *self.shared)]
        return np.stack(np.broadcast_arrays(np.empty((1, HOURS, len(days))), *chosen)[1:], axis=2)


class HourlyFit:
    """One regression a customer of `kw`, which is `customer x 24 x day`, on the rows where `use` is true.

    A term that earlier terms already explain is dropped, hourly terms coming before shared ones. `follows` says
    whether each day is the one after the day before it: the Newey-West lag never reaches across a gap.
    """

    def __init__(self, kw: Array, use: Mask, terms: Terms, follows: Mask) -> None:
        self._terms, self._follows, self._own = terms, follows, len(terms.hourly)
        columns = [*terms.hourly, *terms.shared]
        self.rows = use & ~np.isnan(kw)
        for position, term in enumerate(columns):
            if (gaps := np.isnan(term)).any():
                self.rows &= ~gaps
                columns[position] = gaps_as_zero(term)
        counted = self.rows.astype(float)
        x = np.empty((len(kw), HOURS, len(columns), kw.shape[2]))
        for position, term in enumerate(columns):
            np.multiply(term, counted, out=x[:, :, position])
        allowed = np.ones((len(kw), HOURS, self._own), bool)
        for position, fewest in enumerate(terms.fewest_days):
            if fewest:
                allowed[..., position] = np.count_nonzero(x[:, :, position], axis=2) >= fewest

        self._transform = _orthonormalizer(x @ x.mT, allowed)
        self._basis = self._transform @ x
        y = np.where(self.rows, kw, 0.0)[:, :, None]
        loadings = y @ self._basis.mT
        loadings[..., self._own :] = loadings[..., self._own :].sum(axis=1, keepdims=True)
        self.residual_kw: Array = (y - loadings @ self._basis)[:, :, 0]
        """`customer x 24 x day`, and zero in the rows left out."""
        self.coefficients: Array = (loadings @ self._transform)[:, :, 0]
        """`customer x 24 x term`. Those of shared terms are the same in every hour, and of dropped terms zero."""

    @cached_property
    def days(self) -> Integers:
        """`customer x 24` rows fitted."""
        return np.asarray(self.rows.sum(axis=2))

    @cached_property
    def spare_days(self) -> Integers:
        """`customer x 24` rows beyond the number of hourly terms kept."""
        kept = np.diagonal(self._transform, axis1=2, axis2=3)[..., : self._own] != 0
        return np.asarray(self.days - kept.sum(axis=2))

    @cached_property
    def freedom(self) -> Integers:
        """Each customer's residual degrees of freedom."""
        shared = np.diagonal(self._transform[:, 0], axis1=1, axis2=2)[:, self._own :] != 0
        return np.asarray(self.spare_days.sum(axis=1) - shared.sum(axis=1))

    @cached_property
    def noise_kw2(self) -> Array:
        """`customer x 24` variance of a single day's load about the regression."""
        return ratio(np.vecdot(self.residual_kw, self.residual_kw), self.spare_days)

    @cached_property
    def covariance(self) -> Array:
        """`customer x 24 x term x term` Newey-West covariance of the coefficients, with one lag and no correction."""
        own = self._own
        scores = self._basis * self.residual_kw[:, :, None]
        middle = scores @ scores.mT
        if self._terms.shared:
            # Neighbouring hours have different hourly coefficients, so here they meet only through the shared terms.
            shared = scores[:, :, own:]
            around = np.zeros_like(shared)
            np.add(shared[:, :-2], shared[:, 2:], out=around[:, 1:-1])
            around[:, 0], around[:, -1] = shared[:, 1], shared[:, -2]
            around[:, 0, :, 1:] += shared[:, -1, :, :-1] * self._follows[1:]
            around[:, -1, :, :-1] += shared[:, 0, :, 1:] * self._follows[1:]
            middle[..., own:] += scores @ around.mT / 2
            middle[..., own:, :own] = middle[..., :own, own:].mT
            middle[..., own:, own:] = middle[..., own:, own:].sum(axis=1, keepdims=True)
        return np.asarray(self._transform.mT @ middle @ self._transform)

    def predict_kw(self, days: Integers) -> Array:
        """`customer x 24 x day` load on some days. NaN where a term is."""
        return np.asarray((self.coefficients[:, :, None] @ self._terms.on(days))[:, :, 0])

    def prediction_kw2(self, days: Integers) -> Array:
        """The Newey-West variance of `predict_kw`, which is also that of an event x hour coefficient."""
        x = self._terms.on(days)
        return np.asarray(((self.covariance @ x) * x).sum(axis=2).clip(0))

    def left_out_error_kw(self, days: Integers) -> Array:
        """`customer x 24 x day` predicted minus observed load, with each day in turn left out of the fit.

        NaN for a row that was not fitted, or that alone decides a coefficient.
        """
        basis = self._basis[..., days]
        own, shared = basis[:, :, : self._own], basis[:, :, self._own :].transpose(0, 3, 2, 1)
        slack = 1 - np.einsum("nhkd,nhkd->nhd", own, own)
        known = self.rows[..., days] & (slack > _LEAST_SLACK)
        slack = np.where(known, slack, 1)
        error_kw = -self.residual_kw[..., days] / slack
        if self._terms.shared:
            # A day's hours share the other terms, whose part of the leverage comes in by the Woodbury identity.
            scaled, identity = shared / slack.mT[:, :, None], np.eye(shared.shape[2])
            inner = identity - scaled @ shared.mT
            solvable = np.linalg.eigvalsh(inner)[..., 0] > _LEAST_SLACK
            shift = np.linalg.solve(
                np.where(solvable[..., None, None], inner, identity), shared @ error_kw.mT[..., None]
            )
            error_kw += (shift.mT @ scaled)[:, :, 0].mT
            known &= solvable[:, None]
        return np.where(known, error_kw, np.nan)


def _orthonormalizer(xtx: Array, allowed: Mask) -> Array:
    """For each hour, the matrix that turns its terms into columns that are orthonormal over the whole design."""
    own = allowed.shape[-1]
    squares = np.diagonal(xtx, axis1=2, axis2=3)
    transform = np.zeros_like(xtx)
    transform[..., :own, :own] = hourly = _inverse_root(xtx[..., :own, :own], allowed, squares[..., :own])
    if own < xtx.shape[-1]:
        explained = hourly @ xtx[..., :own, own:]
        left_over = (xtx[..., own:, own:] - explained.mT @ explained).sum(axis=1)
        scale = squares[..., own:].sum(axis=1)
        transform[..., own:, own:] = shared = _inverse_root(left_over, scale > 0, scale)[:, None]
        transform[..., own:, :own] = -shared @ explained.mT @ hourly
    return transform


def _inverse_root(xtx: Array, allowed: Mask, scale: Array) -> Array:
    """The inverse of the Cholesky factor, with a row of zeros for each term that has almost none of its scale left."""
    terms = xtx.shape[-1]
    system = np.zeros((terms, 2 * terms, *xtx.shape[:-2]))  # The problems go last, where NumPy's loops are long.
    system[:, :terms] = np.moveaxis(xtx, (-2, -1), (0, 1))
    for term in range(terms):
        pivot, live = system[term, term], slice(term, terms + term + 1)
        kept = allowed[..., term] & (pivot > _COLLINEAR * scale[..., term]) & (pivot > 0)
        system[term, terms + term] = 1
        system[term, live] *= kept / np.sqrt(np.where(kept, pivot, 1))
        system[term + 1 :, live] -= system[term, term + 1 : terms, None] * system[term, live]
    return np.ascontiguousarray(np.moveaxis(system[:, terms:], (0, 1), (-2, -1)))
