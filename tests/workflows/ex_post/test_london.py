import polars as pl
import pytest
from support import compute


def test_london_reports_all_69_events_and_a_reduction(london):
    results = compute(london, "program_impacts")
    where = "lca = 'All' AND acorn = 'All' AND event <> 'Average'"
    assert results.sql(f"SELECT count(impact_kw), count(se_kw) FROM ex_post_events WHERE {where}").row(0) == (69, 69)
    impact_kw, observed_kw = results.sql(
        f"SELECT avg(impact_kw), avg(observed_kw) FROM ex_post_hourly WHERE {where} AND event_share > 0"
    ).row(0)
    assert 0.02 < impact_kw < 0.075
    assert observed_kw == pytest.approx(0.43, abs=0.01)
    excluded = pl.read_csv(london / "data/excluded_days.csv", try_parse_dates=True)["date"]
    assert not set(excluded) & set(results.sql("FROM comparison_days")["date"])
    warned = results.sql("FROM checks WHERE asset = 'program_impacts' AND NOT passed")["name"]
    assert "same_day_hours_unmoved" in warned, "low prices before events lift the hours that the term reads"
    # One reading in five thousand is in an incomplete hour, and 2012 has only the year's last half hour.
    assert results["checks"].filter(name="readings_are_whole")["passed"].to_list() == [True, True]
