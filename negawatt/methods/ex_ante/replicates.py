"""Uncertainty as variants of an estimate.

The last axis of a fitted array holds the estimate, and then variants of it. Each variant is the estimate moved by
one independent source of error, so the squares of the moves add up to the variance. A variant moves every LCA at
once, which is how totals keep the error that their parts share.
"""

import numpy as np

from negawatt.arrays import Array

FEWEST_TO_JACKKNIFE = 3


def jackknife_moves(left_out: Array) -> Array:
    """Moves from the estimates that each leave out one block of the data, along the last axis."""
    blocks = left_out.shape[-1]
    moves: Array = (left_out - left_out.mean(axis=-1, keepdims=True)) * np.sqrt((blocks - 1) / blocks)
    return moves


def with_variants(estimate: Array, *moves: Array) -> Array:
    return np.concatenate([estimate[..., None], *(estimate[..., None] + each for each in moves)], axis=-1)


def moves_of(variants: Array) -> Array:
    return variants[..., 1:] - variants[..., :1]


def standard_error(variants: Array) -> Array:
    error: Array = np.sqrt((moves_of(variants) ** 2).sum(axis=-1))
    return error
