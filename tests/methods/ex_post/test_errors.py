import numpy as np
import pytest
from scipy import stats

from negawatt.methods.ex_post import errors
from negawatt.methods.ex_post.tables import percent_of


def test_scaled_errors_grow_with_the_reference_load_and_use_students_t():
    impact_kw, reference_kw = np.array([[0.5], [0.03], [-0.08], [np.nan], [0.0]]), np.array([[4.0], [1], [2], [1], [1]])
    found = errors.placebo_uncertainty(impact_kw, reference_kw, slot_axis=0)
    assert found.se_kw == pytest.approx(4 * np.sqrt((0.03**2 + 0.04**2) / 3))
    assert errors.percentiles(impact_kw[0], found, "scaled")["p05"] == pytest.approx(
        stats.t.ppf(0.05, 2, 0.5, found.se_kw)
    )


def test_one_placebo_gives_no_error_rather_than_a_false_one():
    assert np.isnan(errors.placebo_uncertainty(np.array([[0.5], [0.01]]), np.ones((2, 1)), slot_axis=0).se_kw).all()


def test_only_the_bias_that_noise_does_not_explain_counts_and_it_grows_with_the_load():
    held_out_kw = np.array([[[np.nan, -0.3, -0.3, np.nan, np.nan], [np.nan, 0.1, 0.1, np.nan, np.nan]]])
    noise = errors.Uncertainty(np.full((1, 2), 0.36), np.full((1, 2), 4.0))
    size_kw = np.broadcast_to([2.0, 1, 1, 1, 1], held_out_kw.shape)
    assert errors.unseen_bias_kw(held_out_kw, size_kw, noise)[0] == pytest.approx([-0.48, 0])


def test_events_that_err_together_do_not_average_out():
    events, weights = errors.Uncertainty(np.full((1, 4), 0.1), np.full((1, 4), 20.0)), np.ones((1, 4))
    apart, together = (
        errors.uncertainty_of_mean(events, weights, 1, each[None]) for each in (np.eye(4), np.ones((4, 4)))
    )
    assert (apart.se_kw[0], together.se_kw[0]) == pytest.approx((0.1 * np.sqrt(1 / 4 + 1 / 20), 0.1))


def test_a_percent_impact_is_blank_where_the_reference_is_negative_or_near_zero():
    found = percent_of(np.ones(4), np.array([2, -2, 0.005, 0.15]), np.array([2, 2, 0.005, 2]))
    assert found == pytest.approx([50, np.nan, np.nan, np.nan], nan_ok=True)
