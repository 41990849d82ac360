"""A simulated study's forecast: its sums, its reconciliations, and what a change to its inputs does."""

import shutil

import polars as pl
import pytest
from support import edit, edit_table, query, refresh

from negawatt.simulation.forecast_inputs import add_forecast_inputs

STAGES = ["ex_ante_inputs", "ex_ante_impacts", "ex_ante_reconciliation"]
DAY = "program_year, forecast_year, month, scenario, day_type, level"
WEATHER, ENROLLMENT = "data/scenario_weather.csv", "data/enrollment_forecast.csv"
BAY, FRESNO = "Greater Bay Area", "Greater Fresno"


def run(folder, **options):
    return refresh(folder, only=STAGES, **options)


@pytest.fixture(scope="module")
def finished(small_study_template, tmp_path_factory):
    folder = shutil.copytree(small_study_template, tmp_path_factory.mktemp("forecast") / "study")
    add_forecast_inputs(folder, "cpp")
    edit_table(
        folder / ENROLLMENT, lambda rows: rows.filter(pl.col("year") < "2028", pl.col("month").is_in(["7", "8"]))
    )
    edit_table(folder / WEATHER, lambda rows: rows.filter(pl.col("scenario").str.starts_with("Utility")))
    run(folder)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


def issue_kinds(folder):
    return set(query(folder, "SELECT kind FROM data_issues")["kind"])


@pytest.mark.parametrize(("over", "within"), [("lca", "care"), ("care", "lca")])
def test_mw_and_customers_add_up_exactly(finished, over, within):
    signed = [f"abs(sum(if({over} = 'All', -1, 1) * {name}))" for name in ("impact_mw", "reference_mw", "customers")]
    gaps = query(
        finished, f"SELECT {' + '.join(signed)} AS gap FROM ex_ante_hourly GROUP BY {DAY}, hour_ending, {within}"
    )
    assert gaps.height == 2 * 2 * 3 * 2 * 2 * 24 * 3
    assert gaps["gap"].max() < 1e-10


def test_a_forecast_without_segments_is_split_by_todays_mix(finished):
    customers = pl.read_csv(finished / "data/customers.csv").drop_nulls("enrolled_on").filter(lca=BAY)
    share = (customers.filter(pl.col("left_on").is_null())["care"] == "Yes").mean()
    total = pl.read_csv(finished / ENROLLMENT).filter(year=2027, month=7, lca=BAY)["customers"].item()
    rows = query(finished, "FROM ex_ante_summary").filter(program_year=2025, forecast_year=2027, month=7, lca=BAY)
    assert rows.filter(care="Yes")["customers"].to_list() == pytest.approx([total * share] * 4)


def test_summaries_and_slices_of_the_day_follow_from_the_hours(finished):
    gaps = query(
        finished,
        f"""WITH hours AS (
                SELECT {DAY}, lca, care, avg(impact_mw) AS mean_mw, max(impact_mw) AS max_mw, avg(se_kw) AS mean_se
                FROM ex_ante_hourly WHERE hour_ending BETWEEN 17 AND 21 GROUP BY ALL)
            SELECT abs(mean_mw - impact_mw) + abs(max_mw - max_impact_mw) AS gap, se_kw < mean_se AS narrower,
                p05 < p30 AND p30 < p50 AND p50 = impact_kw AND p50 < p95 AS ordered
            FROM ex_ante_summary JOIN hours USING ({DAY}, lca, care)""",
    )
    assert gaps.height == 2 * 2 * 3 * 2 * 2 * 9
    assert gaps["gap"].max() < 1e-12
    assert gaps["narrower"].all() and gaps["ordered"].all()
    slices = query(
        finished,
        """SELECT aug_mw, jan_mw, impact_mw FROM ex_ante_slice_of_day NATURAL JOIN ex_ante_hourly
           WHERE month = 8 AND day_type = 'Monthly peak' AND care = 'All'""",
    )
    assert slices.height == 2 * 3 * 2 * 2 * 2 * 24
    assert slices["aug_mw"].to_list() == pytest.approx(slices["impact_mw"].to_list())
    assert slices["jan_mw"].is_null().all()


def test_every_walk_runs_between_published_figures_and_its_steps_add_up(finished):
    def ex_post(year, lca):
        return events.filter(program_year=year, lca=lca)["impact_mw"].item()

    def ex_ante(year, lca):
        return summary.filter(program_year=year, lca=lca, scenario=scenario)["impact_mw"].item()

    events = query(finished, "FROM ex_post_events").filter(event="Average", care="All")
    summary = query(finished, "FROM ex_ante_summary").filter(
        care="All", forecast_year=2026, day_type="Typical event", level="program"
    )
    ends = {"ex post": ex_post, "ex ante": ex_ante}
    walks = query(finished, "FROM reconciliation ORDER BY step").partition_by(
        "program_year", "lca", "comparison", "scenario", as_dict=True
    )
    assert len(walks) == 3 * (2 + 7)
    for (year, lca, comparison, scenario), walk in walks.items():  # noqa: B007
        first, last = comparison.split(" to ")
        start = ends[first.removeprefix("prior ")](year - first.startswith("prior"), lca)
        assert walk["impact_mw"][0] == pytest.approx(start)
        assert walk["impact_mw"][-1] == pytest.approx(ends[last](year, lca))
        assert start + walk["change_mw"].sum() == pytest.approx(walk["impact_mw"][-1])


def test_a_change_of_enrollment_or_mix_between_evaluations_lands_in_its_own_step(study):
    rows = [(2024, BAY, 100), (2024, FRESNO, 100), (2025, BAY, 100), (2025, FRESNO, 300)]
    text = "".join(f"{made},2026,,{lca},{customers}\n" for made, lca, customers in rows)
    (study / ENROLLMENT).write_text(f"program_year,year,month,lca,customers\n{text}")
    run(study)
    walks = query(study, "FROM reconciliation").filter(comparison="prior ex ante to ex ante", scenario="Utility 1-in-2")
    start_kw = dict(walks.filter(factor="start").select("lca", "impact_kw").rows())
    change_mw = dict(walks.filter(lca="All").select("factor", "change_mw").rows())
    assert change_mw["enrollment"] == pytest.approx(0.2 * start_kw["All"])
    within_lcas_mw = walks.filter(pl.col("lca") != "All", factor="customer mix")["change_mw"].sum()
    assert change_mw["customer mix"] == pytest.approx(0.1 * (start_kw[FRESNO] - start_kw[BAY]) + within_lcas_mw)
    assert change_mw["weather"] == change_mw["window"] == change_mw["hours averaged"] == 0


def test_the_backtest_is_the_prior_years_forecast_for_the_same_weather(study):
    tested = query(study, "FROM ex_ante_backtest")
    assert tested.select("program_year", "fitted_year").unique().rows() == [(2025, 2024)]
    event = tested.filter(lca=BAY).sort("event").row(0, named=True)
    weather = pl.read_csv(study / "data/weather/2025.csv").filter(pl.col("timestamp").str.starts_with(event["event"]))
    month, hour = int(event["event"][5:7]), pl.col("timestamp").str.slice(11, 2).cast(int) + 1
    weather.select(
        "station_id", "temp_f", scenario=pl.lit("S"), day_type=pl.lit("Monthly peak"), month=month, hour_ending=hour
    ).write_csv(study / WEATHER)
    called = query(study, "FROM ex_post_events").filter(
        pl.col("lca", "care").ne("All").pipe(pl.all_horizontal), event=event["event"]
    )
    called.select("lca", "care", "customers", year=2026, month=month).write_csv(study / ENROLLMENT)
    run(study)
    forecast = query(study, "FROM ex_ante_summary").filter(program_year=2024, lca=BAY, care="All", level="program")
    assert forecast["event_impact_kw"].item() == pytest.approx(event["forecast_kw"])


def test_a_new_enrollment_forecast_recomputes_only_the_scaling(study):
    total = "SELECT sum(impact_mw) FROM ex_ante_hourly WHERE in_event"
    before = query(study, total).item()
    edit_table(study / ENROLLMENT, lambda rows: rows.with_columns(pl.col("customers").cast(int) * 2))
    computed = {key.asset for key in run(study).computed}
    assert computed == {"intake", "ex_ante_impacts", "ex_ante_totals", "ex_ante_reconciliation", "results"}
    assert query(study, total).item() == pytest.approx(2 * before)


def test_earlier_years_join_the_fit_and_later_years_never_do(study):
    edit(study / "study.toml", "[ex_ante]", "[ex_ante]\nearlier_years = 1")
    run(study)
    messages = query(study, "SELECT message FROM checks WHERE name = 'enough_events_to_fit' ORDER BY program_year")
    assert messages["message"].str.extract(r"(\d+)").to_list() == ["4", "8"]
    edit_table(study / "data/events.csv", lambda rows: rows.head(-1))
    assert {key.year for key in run(study).computed if key.asset.startswith("ex_ante")} == {2025}


def without(**values):
    return lambda rows: rows.filter(~pl.all_horizontal(pl.col(name) == value for name, value in values.items()))


def test_missing_scenario_weather_is_named_and_ex_post_still_publishes(study):
    edit_table(study / WEATHER, without(month="7"))
    failures = run(study, allow_failures=True).failures
    assert {failure.message.split(". ")[0] for failure in failures} == {
        f"{WEATHER}: it has no Monthly peak weather for month 7"
    }
    counts = [
        query(study, f"SELECT count(*) FROM {name}").item()
        for name in ("ex_post_events", "ex_ante_backtest", "ex_ante_hourly")
    ]
    assert [count > 0 for count in counts] == [True, True, False]


def test_one_forecast_file_without_the_other_is_reported(study):
    (study / ENROLLMENT).unlink()
    run(study)
    assert "ex_ante_needs_enrollment_forecast" in issue_kinds(study)
    assert query(study, "FROM ex_ante_hourly").is_empty()
    edit(study / "study.toml", "[ex_ante]", "[ex_ante]\nbacktest = true")
    run(study)
    assert query(study, "FROM ex_ante_backtest").height == 3 * 5
