"""Attacks on the public forecast of made-up programs, whose every LCA's load is known."""

import numpy as np
import polars as pl
import pytest
from forecast_attack import recovered_lcas

from negawatt.reports.edition import Edition
from negawatt.reports.forecast_days import DAY, FLAGS, MEAN_ERRORS, ForecastDays
from negawatt.reports.public_forecast import public_forecast
from negawatt.reports.suppression import Rule
from negawatt.reports.table_generator import hourly_names

YEARS, MONTHS = np.arange(2026, 2037), (7, 8)
KEPT = 0.2


def growing(today, rates):
    """`year x month x LCA` whole numbers of customers."""
    elapsed = (YEARS[:, None] - 2026 + np.array(MONTHS) / 12)[..., None]
    return (np.array(today) * (1 + np.array(rates)) ** elapsed).round()


def publish(today, enrollment, kw, duals=None, dual_kw=None):
    """The true and public summaries. Loads are flat and the same in both months, which is the reader's best case."""
    today, kw, names = np.array(today), np.array(kw, float), [f"L{at}" for at in range(len(today))]
    duals = np.zeros(len(today), int) if duals is None else np.array(duals)
    lost_kw = (1 - KEPT) * duals / today * (0.6 * kw if dual_kw is None else np.array(dual_kw))
    rows = [
        (name, year, month, level, counts.sum(), *(counts @ each / counts.sum() for each in (kw, impact_kw)))
        for name, inside in (("All", 1), *zip(names, np.eye(len(today)), strict=True))
        for year, by_month in zip(YEARS, enrollment * inside, strict=True)
        for month, counts in zip(MONTHS, by_month, strict=True)
        for level, impact_kw in (("portfolio", 0.6 * kw - lost_kw), ("program", 0.6 * kw))
    ]
    columns = ["lca", "forecast_year", "month", "level", "customers", "reference_kw", "impact_kw"]
    summary = pl.DataFrame(rows, columns, orient="row").with_columns(
        scenario=pl.lit("1-in-2"), day_type=pl.lit("Monthly peak"), event_impact_kw="impact_kw", se_kw=1.0, temp_f=90.0
    )
    summary = summary.with_columns(
        (pl.col(f"{name}_kw") * pl.col("customers") / 1000).alias(f"{name}_mw") for name in ("reference", "impact")
    )
    shapes = summary.select(
        **{hour: name for name in ("reference_kw", "impact_kw", "se_kw", "temp_f") for hour in hourly_names(name)},
        **dict.fromkeys(FLAGS, 0.0) | dict.fromkeys(MEAN_ERRORS, 1.0) | {"event_hours": 7.0, "ra_hours": 7.0},
    )
    days = ForecastDays(summary.select("lca", *DAY, "customers").with_row_index("shape"), shapes, {"p10": -1.28})
    full = Edition("T", 2025, True, {}, {"ex_ante_summary": summary}, {"ex_ante.dual_kept_share": KEPT}, pl.DataFrame())
    is_dual = np.concatenate([np.arange(size) < count for size, count in zip(today, duals, strict=True)])
    enrolled = pl.DataFrame({"lca": np.repeat(names, today), "is_dual": is_dual})
    return summary, public_forecast(full, days, Rule(100), enrolled, None).tables["ex_ante_summary"]


def whole(summary, level="program", **more):
    return summary.filter(lca="All", level=level, **more).sort("forecast_year", "month")


@pytest.mark.parametrize("seed", range(12))
def test_subtracting_years_gives_small_lcas_from_the_true_total_and_none_from_the_public_one(seed):
    rng = np.random.default_rng(seed)
    today, kw = rng.integers([55, 40, 8], [75, 55, 16]), rng.uniform(600, 1000, 3)
    enrollment = growing(today, [0.02] * 3)
    true, public = publish(today, enrollment, kw)
    for column, true_kw in (("reference_mw", kw), ("impact_mw", 0.6 * kw)):
        assert 2 in recovered_lcas(whole(true, month=8)[column], enrollment[:, 1], true_kw)
        assert not recovered_lcas(whole(public, month=8)[column], enrollment[:, 1], true_kw)
    assert whole(public)["impact_mw"].to_numpy() == pytest.approx(whole(true)["impact_mw"].to_numpy(), rel=0.02)


def test_programs_that_differ_only_within_what_is_withheld_have_the_same_public_forecast():
    """So no attack, on any years, months or levels, can tell a load of 500 kW from one of 1,000."""
    today, kw = [300, 70, 40], np.array([700.0, 800, 500])
    enrollment = growing(today, [0.01, 0.02, 0.05])
    _, second, third = enrollment[0, 1]
    twin_kw = kw + np.array([0, -500 * third / second, 500])
    (true, public), (twin, twin_public) = (publish(today, enrollment, each) for each in (kw, twin_kw))
    assert public.equals(twin_public)
    assert set(public["lca"]) == {"All", "L0"} and whole(public).height == whole(true).height
    for summary, wanted in ((true, kw), (twin, twin_kw)):
        solved = np.linalg.lstsq(enrollment.reshape(-1, 3), 1000 * whole(summary)["reference_mw"].to_numpy())[0]
        assert solved == pytest.approx(wanted)


def test_the_growth_of_public_lcas_stays_in_the_total():
    today = [300, 200, 60, 60]
    true, public = publish(today, growing(today, [0.0, 0.15, 0.0, 0.0]), [400, 1200, 700, 900])
    true_kw, public_kw = (whole(each)["reference_kw"].to_numpy() for each in (true, public))
    assert true_kw[-1] > 1.3 * true_kw[0]
    assert public_kw == pytest.approx(true_kw, rel=0.002)


def test_years_that_the_held_mix_would_misstate_are_withheld():
    today = [90, 30]
    true, public = publish(today, growing(today, [0.0, 0.04]), [500, 1500])
    shown = whole(public)
    assert shown["forecast_year"].max() == 2030
    assert shown["impact_mw"].to_numpy() == pytest.approx(whole(true)["impact_mw"][: shown.height].to_numpy(), rel=0.05)


def test_a_total_that_a_few_customers_have_grown_to_fill_is_withheld():
    _, public = publish([120, 10], growing([120, 900], [0.0, 0.0]), [500, 1500])
    assert set(public["lca"]) == {"L0"}


def test_a_program_with_nothing_to_withhold_is_published_as_it_is():
    true, public = publish([300, 200], growing([300, 200], [0.0, 0.1]), [400.123, 1200.456])
    assert public.equals(true)


def test_the_portfolio_level_is_exact_where_the_dually_enrolled_are_many():
    today = [400, 90]
    true, public = publish(today, growing(today, [0.02, 0.02]), [800, 700], duals=[110, 20], dual_kw=[900, 900])
    found, wanted = (whole(each, "portfolio")["impact_mw"].to_numpy() for each in (public, true))
    assert found == pytest.approx(wanted, rel=0.01)


def test_the_portfolio_level_says_nothing_of_a_few_dually_enrolled():
    today = [400, 90]
    enrollment = growing(today, [0.02, 0.02])
    low, high, far = (publish(today, enrollment, [800, 700], [15, 5], [kw] * 2) for kw in (300, 900, 3000))
    assert low[1].equals(high[1])
    found, wanted = (whole(each, "portfolio")["impact_mw"].to_numpy() for each in high[::-1])
    assert found == pytest.approx(wanted, rel=0.05)
    assert (found < whole(high[1])["impact_mw"].to_numpy()).all()
    assert whole(far[1], "portfolio").is_empty() and whole(far[1]).equals(whole(low[1]))
