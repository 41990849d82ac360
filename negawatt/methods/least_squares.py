"""Many small least squares problems at once, from their sums."""

import numpy as np

from negawatt.arrays import Array, Mask

_COLLINEAR = 1e-10


def solve_normal_equations(xtx: Array, xty: Array, use: Mask, scale: Array | None = None) -> Array:
    """Coefficients `... x k` from X'X (`... x k x k`) and X'y (`... x k`).

    A term gets the coefficient zero where `use` is false, or where earlier terms already explain it: where
    almost nothing is left of its `scale`, which is by default its own sum of squares.
    """
    terms = xty.shape[-1]
    scale = np.diagonal(xtx, axis1=-2, axis2=-1) if scale is None else scale
    system = np.concatenate([xtx, xty[..., None]], axis=-1)
    for term in range(terms):
        pivot = system[..., term, term]
        kept = use[..., term] & (pivot > _COLLINEAR * scale[..., term]) & (pivot > 0)
        row = np.where(kept[..., None], system[..., term, :] / np.where(kept, pivot, 1)[..., None], 0)
        system -= system[..., :, term, None] * row[..., None, :]
        system[..., term, :] = row
    return system[..., -1]
