from dataclasses import replace

import polars as pl
import pytest
from support import compute, edit, edit_table

from negawatt.errors import InputError
from negawatt.simulation.thermostat import Thermostats, write_study
from negawatt.simulation.truth import true_average_event

PLAN = Thermostats(participants=300, lcas=2, days=24, events=3, effect=2)
TOTAL = {"lca": "All", "care": "All"}


def study(tmp_path, **changes):
    write_study(tmp_path, replace(PLAN, **changes))
    return tmp_path


def warnings(results):
    failed = results["checks"].filter(~pl.col("passed"), pl.col("lca").is_null())
    return dict(failed.select("name", "message").rows())


def assert_near_truth(folder, results):
    average = results["ex_post_events"].filter(event="Average", **TOTAL).row(0, named=True)
    true_kw = true_average_event(pl.read_csv(folder / "true_impacts.csv")).filter(lca="All")["impact_kw"].item()
    assert average["method"] == "randomized"
    assert abs(average["impact_kw"] - true_kw) < 3 * average["se_kw"] < true_kw
    return average


def test_rotating_holdouts_need_no_pool_and_their_lcas_add_up(tmp_path):
    results = compute(study(tmp_path), "program_impacts")
    assert assert_near_truth(tmp_path, results)["customers"] == 200
    assert not warnings(results)
    assert results["offer_impacts"].is_empty()
    rows = results["ex_post_events"].filter(event="Average", care="All")
    assert rows["impact_mw"].sum() == pytest.approx(2 * rows.filter(lca="All")["impact_mw"].item(), rel=0.01)
    before = results["ex_post_hourly"].filter(pl.col("hour_ending").is_between(14, 16), event="Average", **TOTAL)
    assert (before["p95"] < 0).all()


def test_an_offer_has_its_own_effect_and_a_segment_known_only_for_joiners_is_left_blank(tmp_path):
    study(tmp_path, lots="offer", pool=300)
    care = pl.when(pl.col("enrolled_on").is_not_null()).then("care")
    edit_table(tmp_path / "data/customers.csv", lambda rows: rows.with_columns(care))
    results = compute(tmp_path, "program_impacts")
    joined = assert_near_truth(tmp_path, results)
    offer = results["offer_impacts"].filter(event="Average", **TOTAL).row(0, named=True)
    assert offer["offered"] == 400
    assert offer["take_up"] == pytest.approx(joined["customers"] / 400, rel=0.01)
    assert offer["impact_kw"] == pytest.approx(joined["impact_kw"] * offer["take_up"])
    assert results["ex_post_events"].filter(pl.col("care") != "All")["impact_kw"].is_null().all()
    assert "far more of one lot" in warnings(results)["lots_are_sound"]


def test_an_event_with_no_holdout_is_blank_and_lots_that_differ_are_named(tmp_path):
    study(tmp_path)
    edit_table(tmp_path / "data/events.csv", lambda rows: pl.concat([rows, rows[0].with_columns(lot=pl.lit("A"))]))
    big = pl.read_csv(tmp_path / "data/customers.csv", infer_schema=False).filter(lot="B")["meter_id"].implode()
    for path in (tmp_path / "data/meters").iterdir():
        edit_table(path, lambda rows: rows.with_columns(pl.col("kwh") + 2 * pl.col("meter_id").is_in(big)))
    results = compute(tmp_path, "program_impacts")
    impacts = results["ex_post_events"].filter(**TOTAL)["impact_kw"]
    assert impacts.is_null().to_list() == [True, False, False, False]
    message = warnings(results)["lots_are_sound"]
    assert "On 1 of 3 event days" in message
    assert "Check how it was assigned" in message


def test_a_holdout_that_is_not_declared_prompts_a_hint_and_a_wrong_column_is_refused(tmp_path):
    study(tmp_path, participants=60, pool=60, lcas=1)
    edit(tmp_path / "study.toml", 'randomized_by = "lot"', 'randomized_by = "care"')
    with pytest.raises(InputError, match="called some of its values clearly more"):
        compute(tmp_path, "program_impacts")
    edit(tmp_path / "study.toml", 'randomized_by = "care"', "")
    assert 'set ex_post.randomized_by = "lot"' in warnings(compute(tmp_path, "program_impacts"))["lots_are_sound"]
