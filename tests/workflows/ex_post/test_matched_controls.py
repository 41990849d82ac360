import polars as pl
import pytest
from support import compute, edit_table, ex_post, query


def test_a_stratum_with_too_few_controls_falls_back_to_the_lca_and_says_so(small_study):
    thin = "GREATER-FRESNO-1"
    keep = (pl.col("station_id") != thin) | pl.col("enrolled_on").is_not_null()
    edit_table(small_study / "data/customers.csv", lambda rows: rows.filter(keep))
    results = compute(small_study, "program_impacts")
    customers = pl.read_csv(small_study / "data/customers.csv", infer_schema=False)
    matches = results.sql("FROM matches").join(customers.drop("lca"), "meter_id")
    assert ((matches["within"] == "lca") == (matches["station_id"] == thin)).all()
    reported = results.sql("SELECT sum(rows) FROM data_issues WHERE kind = 'too_few_controls_in_stratum'")
    assert reported.item() == (matches["within"] == "lca").sum() / 5 > 0


def test_a_participant_with_no_readings_is_counted_and_reported(csv_study):
    total = "SELECT customers FROM ex_post_events WHERE lca = 'All' AND care = 'All' ORDER BY event, program_year"
    before = query(csv_study, total)
    with (csv_study / "data/customers.csv").open() as file:
        columns = file.readline().strip().split(",")
    ghost = {
        "meter_id": "ghost",
        "lca": "Greater Fresno",
        "station_id": "GREATER-FRESNO-1",
        "enrolled_on": "2020-01-01",
    }
    with (csv_study / "data/customers.csv").open("a") as file:
        file.write(",".join(ghost.get(name, "") for name in columns) + "\n")
    ex_post(csv_study)
    assert query(csv_study, total)["customers"].to_list() == pytest.approx((before["customers"] + 1).to_list())
    assert set(query(csv_study, "FROM data_issues WHERE kind = 'unmatched_participant'")["example"]) == {"ghost"}
    assert query(csv_study, "FROM ex_post_events WHERE care = 'Unknown' AND impact_kw IS NOT NULL").is_empty()
