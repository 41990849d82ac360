"""The published results, against statsmodels on rows built here from the raw files."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from support import compute, long_form, write_study

FIRST = date(2019, 7, 1)
EVENT = "2019-07-17"
SETTINGS = '[ex_post]\nmethod = "matched_panel"\nerrors = "constant"\n[matching]\ndistance = "euclidean"'


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rng = np.random.default_rng(3)
    count, days = 120, 30
    ids = [f"{n:04}" for n in range(count)]
    station = np.arange(count) % 3
    customers = pl.DataFrame(
        {
            "meter_id": ids,
            "lca": np.where(station == 2, "Coast", "Valley"),
            "station_id": [f"S{n}" for n in station],
            "enrolled_on": ["2019-01-01" if n < 36 else None for n in range(count)],
            "care": rng.choice(["Yes", "No"], count),
            "weight": rng.integers(1, 4, count),
        }
    )
    temp_f = np.array([78, 72, 55])[:, None, None] + rng.normal(0, 4, (3, days, 1)) + 10 * np.sin(np.arange(-9, 15) / 4)
    kw = rng.gamma(4, 0.25, (count, 1, 1)) * (1 + 0.04 * np.maximum(temp_f - 65, 0)[station])
    kw = (kw * rng.gamma(9, 1 / 9, kw.shape)).round(4)
    kw[:36, 16, 14:19] *= 0.8
    kw[rng.random(kw.shape) < 0.04] = np.nan
    kw[rng.random(kw.shape[:2]) < 0.03] = np.nan
    temp_f = temp_f.round(2)
    folder = write_study(
        tmp_path_factory.mktemp("panel"),
        customers,
        long_form("meter_id", ids, FIRST, kw, "kwh"),
        long_form("station_id", ["S0", "S1", "S2"], FIRST, temp_f, "temp_f"),
        f"start,end\n{EVENT} 14:00,{EVENT} 19:00\n",
        SETTINGS,
        'segments = ["care"]',
    )
    return compute(folder, "program_impacts"), customers, kw, temp_f[station]


def fit(study, lca, care, hour_ending, event_day, comparison_days):
    results, customers, kw, temp_f = study
    cases = customers.drop_nulls("enrolled_on").filter(
        (pl.col("lca") == lca) | (lca == "All"), (pl.col("care") == care) | (care == "All")
    )
    controls = cases.join(results.sql("SELECT meter_id, control_id FROM matches"), "meter_id")
    meter = pl.concat([cases["meter_id"], controls["control_id"]]).cast(int).to_numpy()
    day = np.array([(each - FIRST).days for each in (event_day, *comparison_days)])
    rows = (
        pl.concat(
            pl.DataFrame(
                {
                    "kwh": kw[meter, each, hour_ending - 1],
                    "case": (np.arange(len(meter)) < cases.height) * 1.0,
                    "event": float(each == day[0]),
                    "cdh": np.maximum(temp_f[meter, each, hour_ending - 1] - 65, 0),
                    "same_day": kw[meter, each, 11:13].mean(axis=1),
                    "weight": pl.concat([cases["weight"], controls["weight"]]),
                    "day": each,
                }
            )
            for each in day
        )
        .to_pandas()
        .dropna()
    )
    weather = " + cdh + case:cdh" if rows[rows.cdh > 0].day.nunique() >= 5 else ""
    return smf.wls(f"kwh ~ case + event + case:event{weather} + same_day", rows, weights=rows.weight).fit()


def comparison_days(results):
    return results.sql("SELECT date FROM event_comparison_days")["date"].to_list()


def result(results, lca, care, hour_ending):
    where = f"lca = '{lca}' AND care = '{care}' AND hour_ending = {hour_ending} AND event = '{EVENT}'"
    return results.sql(f"FROM ex_post_hourly WHERE {where}").row(0, named=True)


@pytest.mark.parametrize(
    ("lca", "care"), [("Valley", "Yes"), ("Coast", "No"), ("Valley", "All"), ("All", "No"), ("All", "All")]
)
@pytest.mark.parametrize("hour_ending", [3, 12, 16, 21])
def test_impacts_equal_statsmodels_with_gaps_and_weights(study, lca, care, hour_ending):
    model = fit(study, lca, care, hour_ending, date.fromisoformat(EVENT), comparison_days(study[0]))
    assert result(study[0], lca, care, hour_ending)["impact_kw"] == pytest.approx(-model.params["case:event"], abs=1e-8)


def test_the_comparison_covers_panels_with_and_without_weather_terms(study):
    days = comparison_days(study[0])
    assert "cdh" in fit(study, "Valley", "Yes", 16, date.fromisoformat(EVENT), days).params
    assert "cdh" not in fit(study, "Coast", "No", 21, date.fromisoformat(EVENT), days).params


def test_every_coefficient_equals_statsmodels(study):
    from negawatt.methods.ex_post.estimators.panel import coefficients
    from negawatt.workflows.packing import unpack_arrays
    from negawatt.workflows.steps import Key

    stored = [study[0].outputs[Key("event_impacts", 2019, lca)].tables for lca in ("Coast", "Valley")]
    sums = [unpack_arrays(tables["sums"], tables["sums_shapes"])["panel"] for tables in stored]
    ours = coefficients(np.concatenate(sums).sum(axis=0))
    theirs = fit(study, "All", "All", 16, date.fromisoformat(EVENT), comparison_days(study[0])).params
    for name, value in theirs.items():
        assert ours[name.lower().replace(":", "_")][0, 0, 15] == pytest.approx(value, abs=1e-8)


def test_constant_errors_are_the_root_mean_square_of_placebo_regressions(study):
    days = comparison_days(study[0])
    placebos = [fit(study, "All", "All", 16, day, [d for d in days if d != day]).params["case:event"] for day in days]
    row = result(study[0], "All", "All", 16)
    assert row["se_kw"] == pytest.approx(np.sqrt(np.mean(np.square(placebos))), abs=1e-8)
    assert row["p90"] - row["impact_kw"] == pytest.approx(1.2815516 * row["se_kw"])


def test_observed_load_is_the_weighted_mean_of_the_meters(study):
    results, customers, kw, _ = study
    hour = kw[:36, (date.fromisoformat(EVENT) - FIRST) // timedelta(days=1), 15]
    weights = customers["weight"].to_numpy()[:36]
    row = result(results, "All", "All", 16)
    assert row["observed_kw"] == pytest.approx(np.average(hour[~np.isnan(hour)], weights=weights[~np.isnan(hour)]))
    assert row["customers"] == weights.sum()
    assert row["reference_kw"] == pytest.approx(row["observed_kw"] + row["impact_kw"])
    assert row["impact_mw"] == pytest.approx(row["impact_kw"] * weights.sum() / 1000)
