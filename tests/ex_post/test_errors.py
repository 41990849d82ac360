import numpy as np
import pytest
from scipy import stats

from negawatt.methods.ex_post import errors


def test_scaled_errors_grow_with_the_reference_load_and_use_students_t():
    impact_kw, reference_kw = np.array([[0.5], [0.03], [-0.08], [np.nan], [0.0]]), np.array([[4.0], [1], [2], [1], [1]])
    found = errors.placebo_uncertainty(impact_kw, reference_kw, slot_axis=0)
    assert found.se_kw == pytest.approx(4 * np.sqrt((0.03**2 + 0.04**2) / 3))
    assert errors.percentiles(impact_kw[0], found, "scaled")["p05"] == pytest.approx(
        stats.t.ppf(0.05, 2, 0.5, found.se_kw)
    )


def test_one_placebo_gives_no_error_rather_than_a_false_one():
    assert np.isnan(errors.placebo_uncertainty(np.array([[0.5], [0.01]]), np.ones((2, 1)), slot_axis=0).se_kw).all()
