"""Simulated programs and the London trial."""

import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import compute, edit, edit_table, query, refresh

from negawatt.simulation import bip, ptr
from negawatt.simulation.truth import true_average_event

STAGES = ["program_impacts", "customer_summaries"]


def mean_impact_kw(study, segment):
    weight = "event_share * customers"
    where = f"lca = 'All' AND {segment} = 'All' AND event <> 'Average'"
    return query(study, f"SELECT sum(impact_kw * {weight}) / sum({weight}) FROM ex_post_hourly WHERE {where}").item()


def true_kw(folder):
    return true_average_event(pl.read_csv(folder / "true_impacts.csv")).filter(lca="All")["impact_kw"].item()


@pytest.fixture(scope="module")
def businesses(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bip") / "study"
    bip.write_study(folder, bip.Interruptible(participants=120, lcas=2, days=92))
    refresh(folder, only=STAGES)
    return folder


def test_interruptible_impacts_are_recovered_within_five_percent(businesses):
    assert mean_impact_kw(businesses, "notice") == pytest.approx(true_kw(businesses), rel=0.05)


def test_business_loads_are_skewed(businesses):
    demand_kw = query(businesses, "FROM customer_responses")["max_demand_kw"].sort()
    assert demand_kw.tail(12).sum() > 0.35 * demand_kw.sum()


def test_customers_impacts_add_up_to_the_programs(businesses):
    mean = """SELECT event, hour_ending, avg(impact_kw) AS mean_kw FROM customer_impacts
        GROUP BY ALL HAVING count(*) = count(impact_kw)"""
    rows = query(
        businesses, f"FROM ({mean}) JOIN ex_post_hourly USING (event, hour_ending) WHERE lca = 'All' AND notice = 'All'"
    )
    assert rows.height >= 72 and rows["mean_kw"].to_list() == pytest.approx(rows["impact_kw"].to_list())


def test_each_industry_and_sensitivity_chooses_one_specification(businesses):
    groups = query(
        businesses,
        """SELECT sum(chosen::INT) AS chosen, any_value(meters) AS meters FROM specification_scores
        GROUP BY search_group, weather_sensitive""",
    )
    assert set(groups["chosen"]) == {1} and groups["meters"].sum() == 120
    shares = dict(
        query(
            businesses, "SELECT search_group[:4], avg(weather_sensitive::INT) FROM weather_sensitivity GROUP BY 1"
        ).rows()
    )
    assert shares["Agri"] < 0.25 < shares["Offi"]


def test_shards_and_threads_change_nothing(businesses, tmp_path):
    folder = shutil.copytree(businesses, tmp_path / "study", ignore=shutil.ignore_patterns("results.duckdb"))
    with (folder / "study.toml").open("a") as settings:
        settings.write("\n[compute]\nmemory_gib = 0.05\nthreads = 2\n")
    refresh(folder, only=STAGES, full=True)
    for table in ("ex_post_events", "customer_events", "attribute_impacts", "interval_impacts", "specification_scores"):
        first, second = (query(each, f"FROM {table} ORDER BY ALL") for each in (businesses, folder))
        assert_frame_equal(first, second, rel_tol=1e-8, abs_tol=1e-8)


def test_one_lcas_change_leaves_the_others_regressions_alone(businesses, tmp_path):
    folder = shutil.copytree(businesses, tmp_path / "study")
    raised = pl.when(pl.col("lca") == "Greater Fresno").then(pl.lit("7")).otherwise("fsl_kw")
    edit_table(folder / "data/customers.csv", lambda customers: customers.with_columns(fsl_kw=raised))
    computed = refresh(folder, only=STAGES).computed
    assert [key.lca for key in computed if key.asset == "customer_impacts"] == ["Greater Fresno"]


def test_a_run_limited_to_one_lca_gives_what_the_whole_run_does(businesses, tmp_path):
    folder = shutil.copytree(businesses, tmp_path / "study", ignore=shutil.ignore_patterns(".negawatt", "*.duckdb"))
    refresh(folder, only=STAGES, lca="Greater Fresno")
    sql = "FROM ex_post_events WHERE lca = 'Greater Fresno' ORDER BY ALL"
    assert_frame_equal(query(folder, sql), query(businesses, sql))


def test_a_few_lumpy_businesses_have_no_typical_load(businesses):
    assert not query(businesses, "FROM typical_loads")["usable"].any()
    assert query(businesses, "FROM specification_scores WHERE specification LIKE 'Typical%'").is_empty()


def test_rebate_impacts_are_recovered_within_five_percent_when_days_share_no_hidden_cause(tmp_path):
    ptr.write_study(tmp_path, ptr.Rebates(participants=400, shared_shocks=False))
    results = compute(tmp_path, *STAGES)
    assert mean_impact_kw(results, "alert") == pytest.approx(true_kw(tmp_path), rel=0.05)


def test_rebate_impacts_are_recovered_within_five_percent_on_average(tmp_path):
    # One summer errs by about 6%, so the mean of six errs by about 2.5%.
    errors = []
    for seed in range(6):
        folder = tmp_path / str(seed)
        ptr.write_study(folder, ptr.Rebates(participants=300, seed=seed))
        results = compute(folder, "program_impacts")
        errors.append(mean_impact_kw(results, "alert") / true_kw(folder) - 1)
    assert abs(sum(errors) / len(errors)) < 0.05


def test_an_lca_too_small_for_a_typical_load_takes_the_best_specification_without_it(tmp_path):
    ptr.write_study(tmp_path, ptr.Rebates(participants=200, days=61))
    edit(tmp_path / "study.toml", 'search_by = ["lca"]', "search_by = []")
    small = pl.when(pl.int_range(pl.len()) < 12).then(pl.lit("Small")).otherwise("lca")
    edit_table(tmp_path / "data/customers.csv", lambda customers: customers.with_columns(lca=small))
    results = compute(tmp_path, *STAGES)
    usable = results.sql("SELECT lca, usable FROM typical_loads WHERE model = 'summer weekday'")
    assert dict(usable.rows()) == {"Greater Bay Area": True, "Greater Fresno": True, "Small": False}
    chosen = results.sql("FROM specification_scores WHERE chosen AND weather_sensitive AND model = 'summer weekday'")
    assert chosen["specification"].item().startswith("TypicalLoad")
    fits = results.sql("SELECT DISTINCT fit FROM customer_events WHERE lca = 'Small' AND impact_kw IS NOT NULL")
    assert set(fits["fit"]) <= {"full", "no_morning_load"} and fits.height


def test_london_shows_a_reduction(london):
    edit(london / "study.toml", "matched_panel", "customer_regression")
    results = compute(london, *STAGES)
    # A plain difference in differences against the flat-rate homes gives 0.036 kW, with a standard error of 0.014.
    assert mean_impact_kw(results, "acorn") == pytest.approx(0.036, abs=0.028)
    assert results.sql("FROM ex_post_events WHERE acorn = 'All' AND (impact_kw IS NULL OR se_kw IS NULL)").is_empty()
