import numpy as np
import pytest

from negawatt.methods.customer_regression import typical_load

WEIGHT = np.array([3.0, 1.0])
IS_WEEKEND = np.arange(60) % 7 > 4


def weather(rng):
    return rng.normal(80, 7, (1, 60, 1, 1)) + rng.normal(0, 2, (2, 60, 24, 3))


def test_the_basis_reproduces_the_gaussian_kernel():
    x = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 3))
    basis = typical_load.kernel_basis(x, degree=9)
    np.testing.assert_allclose(basis @ basis.T, np.exp(-0.5 * ((x[:, None] - x) ** 2).sum(axis=2)), atol=1e-7)


def test_each_date_is_predicted_as_if_its_loads_were_gaps():
    rng = np.random.default_rng(1)
    temps_f = weather(rng)
    load = 1 + 0.03 * (temps_f[..., 1] - 80) + rng.normal(0, 0.05, (2, 60, 24))
    load[rng.random(load.shape) < 0.1] = np.nan
    whole = typical_load.typical_variables(load, WEIGHT, temps_f, [IS_WEEKEND])["TypicalLoad"]
    for day in (0, 17, 59):
        without = np.where(np.arange(60)[:, None] == day, np.nan, load)
        refitted = typical_load.typical_variables(without, WEIGHT, temps_f, [IS_WEEKEND])["TypicalLoad"]
        np.testing.assert_allclose(whole[..., day], refitted[..., day], atol=1e-8)


def test_it_follows_a_bend_and_finds_what_moved_the_morning():
    rng = np.random.default_rng(2)
    temps_f, shock = weather(rng), rng.normal(0, 0.04, 60)
    expected = 1 + 0.6 * np.tanh((temps_f[..., 1] - 78) / 14) + 0.1 * IS_WEEKEND[:, None]
    load = expected + shock[:, None]
    found = typical_load.typical_variables(load, WEIGHT, temps_f, [IS_WEEKEND])
    assert np.abs(found["TypicalLoad"].mT - expected).mean() < 0.02
    assert np.corrcoef(found["MorningSurprise"][0, 0], shock)[0, 1] > 0.9
    assert typical_load.share_explained(load, found["TypicalLoad"].mT, WEIGHT) > 0.9


def test_noise_is_not_explained_and_missing_weather_is_a_gap():
    rng = np.random.default_rng(3)
    temps_f, load = weather(rng), rng.normal(1, 0.1, (2, 60, 24))
    temps_f[1, 5, 14, 2] = np.nan
    typical = typical_load.typical_variables(load, WEIGHT, temps_f, [IS_WEEKEND])["TypicalLoad"].mT
    assert np.argwhere(np.isnan(typical)).tolist() == [[1, 5, 14]]
    assert typical_load.share_explained(load, typical, WEIGHT) < 0.05


def test_effective_customers_discount_unequal_sizes():
    assert typical_load.effective_customers(np.full(50, 2.0)) == pytest.approx(50)
    assert typical_load.effective_customers(np.array([3.0, 1.0])) == pytest.approx(1.6)
