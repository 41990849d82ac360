"""The batched solver against statsmodels, on the whole design with every indicator written out."""

import numpy as np
import pytest
import statsmodels.api as sm

from negawatt.methods.customer_regression.hourly_fit import HourlyFit, Terms
from negawatt.methods.customer_regression.impacts import window_kw2

DAYS, EVENTS = 30, np.array([9, 21])
FOLLOWS = np.arange(DAYS) % 5 != 0  # Weekdays: no lag reaches from Friday to Monday.
CLOSE = {"rtol": 1e-8, "atol": 1e-10}
pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient", "ignore::RuntimeWarning")


def case(gaps=False, collinear=False, shared=True):
    rng = np.random.default_rng(5)
    temp_f = 75 + 8 * rng.standard_normal((3, 24, DAYS))
    day = np.arange(DAYS)[None, None]
    noise = rng.standard_normal((3, DAYS * 24 + 1))
    kw = 1 + 0.05 * temp_f + (noise[:, 1:] + 0.7 * noise[:, :-1]).reshape(3, DAYS, 24).mT * (0.5 + day / DAYS)
    if gaps:
        kw[:, 10:][rng.random((3, 14, DAYS)) < 0.06] = np.nan
        kw[1, :, 3] = kw[2, 4, 12] = temp_f[0, 7:15, 16] = np.nan
    hourly = [np.ones((1, 1, DAYS)), temp_f, kw[:, :10].mean(axis=1, keepdims=True), (day % 5 == 0) * 1.0]
    months = [(day // 10 == month) * 1.0 for month in (1, 2)]
    if collinear:
        hourly += [2 * temp_f - 130, np.zeros((1, 1, DAYS)), months[1]]
    use = np.broadcast_to(~np.isin(day, EVENTS), (3, 1, DAYS))
    return kw, use, Terms(hourly, months if shared else [])


def written_out(terms, customer):
    """A row an hour, in order of time. Columns are term x hour, then the shared terms."""
    columns = [np.broadcast_to(term, (3, 24, DAYS))[customer].T.ravel() for term in (*terms.hourly, *terms.shared)]
    hours = np.tile(np.eye(24), (DAYS, 1))
    return np.column_stack(
        [each[:, None] * hours for each in columns[: len(terms.hourly)]] + columns[len(terms.hourly) :]
    )


def newey_west(y, x, rows=True):
    """Statsmodels' fit. Each unbroken run of hours is a group, so that no lag reaches across a gap."""
    known = ~np.isnan(y) & ~np.isnan(x).any(axis=1) & rows
    at = np.flatnonzero(known)
    runs = np.cumsum((np.diff(at, prepend=-2) > 1) | ((at % 24 == 0) & ~FOLLOWS[at // 24]))
    options = {"groups": runs, "maxlags": 1, "use_correction": False}
    return sm.OLS(y[known], x[known]).fit(cov_type="hac-panel", cov_kwds=options)


def event_hours():
    return np.eye(DAYS * 24)[:, (EVENTS[:, None] * 24 + np.arange(24)).ravel()]


@pytest.mark.parametrize(
    "options",
    [{}, {"gaps": True}, {"collinear": True}, {"gaps": True, "collinear": True}, {"gaps": True, "shared": False}],
    ids=str,
)
def test_event_coefficients_and_newey_west_errors_equal_statsmodels(options):
    kw, use, terms = case(**options)
    fit = HourlyFit(kw, use, terms, FOLLOWS)
    for customer in range(3):
        oracle = newey_west(kw[customer].T.ravel(), np.hstack([written_out(terms, customer), event_hours()]))
        coefficients = (kw[..., EVENTS] - fit.predict_kw(EVENTS))[customer].T.ravel()
        known = ~np.isnan(coefficients)
        assert known.sum() > 40
        np.testing.assert_allclose(coefficients[known], oracle.params[-48:][known], **CLOSE)
        se = np.sqrt(fit.prediction_kw2(EVENTS))[customer].T.ravel()
        np.testing.assert_allclose(se[known], oracle.bse[-48:][known], **CLOSE)


@pytest.mark.parametrize("collinear", [False, True])
def test_every_other_coefficient_and_error_equals_statsmodels_without_the_dropped_terms(collinear):
    kw, use, terms = case(gaps=True, collinear=collinear)
    fit, own = HourlyFit(kw, use, terms, FOLLOWS), len(terms.hourly)

    def in_order(values):
        return np.concatenate([values[:, :own].T.ravel(), values[0, own:]])

    for customer in range(3):
        coefficients = in_order(fit.coefficients[customer])
        se = in_order(np.sqrt(np.diagonal(fit.covariance[customer], axis1=1, axis2=2)))
        kept = coefficients != 0
        assert (~kept).sum() == (2 * 24 + 1 if collinear else 0)
        x = written_out(terms, customer)[:, kept]
        oracle = newey_west(kw[customer].T.ravel(), x, np.repeat(use[0, 0], 24))
        np.testing.assert_allclose(coefficients[kept], oracle.params, **CLOSE)
        np.testing.assert_allclose(se[kept], oracle.bse, **CLOSE)
        assert fit.freedom[customer] == oracle.df_resid


def test_unbroken_data_gives_statsmodels_plain_hac_errors():
    kw, use, terms = case()
    x = np.hstack([written_out(terms, 0), event_hours()])
    oracle = sm.OLS(kw[0].T.ravel(), x).fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    variance = HourlyFit(kw, use, terms, np.ones(DAYS, bool)).prediction_kw2(EVENTS)
    np.testing.assert_allclose(np.sqrt(variance[0].T.ravel()), oracle.bse[-48:], **CLOSE)


def test_event_average_error_is_that_of_one_indicator_for_the_window():
    kw, use, terms = case(gaps=True)
    window = (np.arange(24) >= 14) & (np.arange(24) < 19)
    hours = event_hours().reshape(-1, 2, 24)
    x = np.hstack([written_out(terms, 1), hours[..., ~window].reshape(len(hours), -1), hours[..., window].sum(axis=2)])
    variance = window_kw2(kw, use, terms, FOLLOWS, EVENTS, np.broadcast_to(window, (3, 2, 24)))
    np.testing.assert_allclose(np.sqrt(variance[1]), newey_west(kw[1].T.ravel(), x).bse[-2:], **CLOSE)


@pytest.mark.parametrize("options", [{"gaps": True, "collinear": True}, {"shared": False}], ids=str)
def test_leaving_a_day_out_equals_fitting_again_without_it(options):
    kw, use, terms = case(**options)
    days = np.array([0, 3, 16, 29])
    errors = HourlyFit(kw, use, terms, FOLLOWS).left_out_error_kw(days)
    for at, day in enumerate(days):
        again = HourlyFit(kw, use & (np.arange(DAYS) != day), terms, FOLLOWS)
        np.testing.assert_allclose(errors[..., at], again.predict_kw(days[[at]])[..., 0] - kw[..., day], atol=1e-8)


def test_a_day_that_alone_decides_a_coefficient_is_no_placebo():
    kw, use, terms = case()
    alone = (np.arange(DAYS) == 4)[None, None] * 1.0
    for widened in (Terms([*terms.hourly, alone], terms.shared), Terms(terms.hourly, [*terms.shared, alone])):
        errors = HourlyFit(kw, use, widened, FOLLOWS).left_out_error_kw(np.array([4, 5]))
        assert np.isnan(errors[..., 0]).all() and not np.isnan(errors[..., 1]).any()


def test_a_term_seen_on_too_few_days_gets_no_slope():
    kw, use, terms = case()
    degrees = np.zeros((1, 24, DAYS))
    degrees[:, :12, :4] = degrees[:, 12:, :5] = 0.3
    fit = HourlyFit(kw, use, Terms([terms.hourly[0], degrees], fewest_days=[0, 5]), FOLLOWS)
    assert (fit.coefficients[:, :12, 1] == 0).all() and (fit.coefficients[:, 12:, 1] != 0).all()
