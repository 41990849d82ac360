import numpy as np
import pytest
from scipy import sparse, stats

from negawatt.methods.ex_ante.multilevel import Batch, fit_multilevel


@pytest.fixture
def groups():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(30), 8)
    x = np.column_stack([np.ones(len(group)), np.eye(30)[group]])
    return x, 3 + rng.normal(0, 2, 30)[group] + rng.normal(0, 1, len(group)), group


def test_random_intercepts_agree_with_statsmodels(groups):
    import statsmodels.api as sm

    x, y, group = groups
    fit = fit_multilevel(sparse.csr_array(x), y, [Batch(1, 1e3, np.inf), Batch(30, 1.0, 1e-9)])
    oracle = sm.MixedLM(y, x[:, :1], group).fit()
    assert fit.coefficients[0] == pytest.approx(oracle.fe_params[0], rel=1e-4)
    assert fit.spreads[1] ** 2 == pytest.approx(np.asarray(oracle.cov_re).item(), rel=0.01)
    assert fit.moves(1)[0, 0] == pytest.approx(oracle.bse_fe[0], rel=0.01)


def test_scores_differ_as_the_normal_densities_of_the_data_do(groups):
    x, y, _ = groups
    gaps = []
    for spread in (0.5, 2.0):
        fit = fit_multilevel(sparse.csr_array(x), y, [Batch(31, spread, np.inf)])
        density = stats.multivariate_normal(cov=spread**2 * x @ x.T + fit.noise * np.eye(len(y))).logpdf(y)
        gaps.append(fit.log_score + 2 * (1 / fit.noise + np.log(fit.noise)) - density)
    assert gaps[0] == pytest.approx(gaps[1])


def test_leaving_a_block_out_equals_fitting_without_it(groups):
    x, y, group = groups
    fit = fit_multilevel(sparse.csr_array(x), y, [Batch(31, 2.0, np.inf)])
    kept = group != 4
    ridge = np.linalg.solve(x[kept].T @ x[kept] + fit.noise / 4 * np.eye(31), x[kept].T @ y[kept])
    assert fit.left_out(sparse.csr_array(x), y, group)[4] == pytest.approx(ridge)
