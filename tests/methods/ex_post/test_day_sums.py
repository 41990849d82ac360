"""The quick sums of whole days agree with plainly masking every hour."""

import numpy as np
import pytest
from scipy import sparse

from negawatt.methods.ex_post.day_sums import DaySums


@pytest.mark.parametrize("gap_share", [0, 0.02, 1])
@pytest.mark.parametrize("departures", [False, True])
def test_sums_equal_a_masked_einsum(gap_share, departures):
    rng = np.random.default_rng(0)
    kw, usual_kw, dates = rng.normal(2, 1, (30, 6, 24)), rng.normal(2, 1, (30, 24)), np.array([0, 2, 5])
    kw[rng.random(kw.shape) < gap_share], usual_kw[3, 7] = np.nan, np.nan
    weights, factor = rng.random((4, 30)) * (rng.random((4, 30)) < 0.4), rng.normal(size=(30, 3))
    sums = DaySums(sparse.csc_array(weights), kw, dates, usual_kw if departures else None)
    values = kw[:, dates] - (usual_kw[:, None] if departures else 0)
    for found, masked in ((sums.kw(factor), np.nan_to_num(values)), (sums.hours_read(factor), ~np.isnan(values))):
        np.testing.assert_allclose(found, np.einsum("rm,md,mdh->rdh", weights, factor, masked), atol=1e-12)
