import numpy as np
import pytest

from negawatt.methods.least_squares import solve_normal_equations


def test_a_collinear_term_is_dropped_and_the_rest_match_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(50, 3)), rng.normal(size=50)
    wide = np.column_stack([x[:, :2], x[:, 0] - 2 * x[:, 1], x[:, 2]])
    solved = solve_normal_equations(wide.T @ wide, wide.T @ y, np.ones(4, bool))
    assert solved == pytest.approx(np.insert(np.linalg.lstsq(x, y)[0], 2, 0))
