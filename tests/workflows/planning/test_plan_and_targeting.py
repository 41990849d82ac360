import json
import shutil
from dataclasses import replace

import polars as pl
import pytest
from support import cli, compute, configure, edit_table

from negawatt.reports.edition import Edition
from negawatt.reports.targeting_sections import targeting_sections
from negawatt.simulation import cpp, thermostat

BEFORE = thermostat.Thermostats(participants=150, lcas=1, days=30, events=3, lots="none", effect=0)


def test_a_planned_pilot_is_assigned_and_then_has_the_error_that_was_planned(tmp_path, capsys):
    study, lots = tmp_path / "study", tmp_path / "lots.csv"
    thermostat.write_study(study, BEFORE)
    (study / "data/events.csv").unlink()
    sizes = ("--participants", 90, "--controls", 60, "--events", 3, "--hours", "16-20")
    assert cli("plan", study, *sizes, "--impact", 0.05, "--assign", lots, "--json") == 0
    plan = json.loads(capsys.readouterr().out)
    asked, half, twice = plan["designs"][:3]
    assert [asked[name] for name in ("participants", "controls", "events", "extrapolated")] == [90, 60, 3, False]
    assert asked["detectable_kw"] == pytest.approx(2.486 * asked["se_kw"], rel=1e-3)
    assert half["se_kw"] > asked["se_kw"] > twice["se_kw"]
    assert twice["extrapolated"] and plan["needed"]["extrapolated"]
    assert plan["needed"]["detectable_kw"] == pytest.approx(0.05, rel=0.01)
    assert plan["holdout_mw"] == pytest.approx(60 * 0.05 / 1000)
    assert (study / "reports/plan.png").read_bytes().startswith(b"\x89PNG")

    shutil.copyfile(lots, study / "data/customers.csv")
    rows = "".join(f"{day} 16:00,{day} 20:00,treatment\n" for day in plan["false_events"])
    (study / "data/events.csv").write_text(f"start,end,lot\n{rows}")
    configure(study, '[ex_post]\nrandomized_by = "lot"')
    average = compute(study, "program_impacts")["ex_post_events"].filter(event="Average", lca="All", care="All")
    assert average["customers"].item() == 90
    assert average["se_kw"].item() == pytest.approx(asked["se_kw"], rel=0.2)


@pytest.mark.parametrize(
    "flags", [("--controls", 0), ("--hours", "21-16"), ("--impact", -1), ("--power", "nan"), ("--assign", "lots.txt")]
)
def test_impossible_flags_are_refused_by_name(study_of, capsys, flags):
    assert cli("plan", study_of(), "--participants", 50, *flags) == 2
    assert (flags[1] if flags[0] == "--assign" else flags[0]) in capsys.readouterr().err


def test_too_little_data_for_a_plan_is_said(study_of, capsys):
    assert cli("plan", study_of(), "--participants", 50) == 2
    assert "a plan needs 20" in capsys.readouterr().err


def test_targeting_finds_who_delivers_and_only_the_confidential_report_says_so(tmp_path):
    plan = cpp.PeakPricing(200, 300, years=(2025,), lcas=1, days=45, events=6, segments=())
    cpp.write_study(tmp_path, plan)
    edit_table(
        tmp_path / "data/customers.csv", lambda rows: pl.concat([rows, rows[0].with_columns(meter_id=pl.lit("x"))])
    )
    configure(tmp_path, '[ex_post]\nmethod = "matched_regression"\n[matching]\ndistance = "euclidean"\n[targeting]')
    results, season = compute(tmp_path, "targeting"), cpp.simulate_season(plan)
    assert results["targeting"].height == 500
    assert results["data_issues"].filter(kind="not_targeted")["example"].item() == "x"
    truth = season.customers.select("meter_id", true_kw=season.impact_kw[..., plan.window].mean(axis=(1, 2)))
    rows = results["targeting"].join(truth, "meter_id").filter(events=6)
    ours, best = (rows.top_k(rows.height // 5, by=each).mean() for each in ("expected_impact_kw", "true_kw"))
    assert ours["true_kw"].item() > 0.85 * best["true_kw"].item()
    edition = Edition("T", 2025, True, {}, {"targeting_curve": results["targeting_curve"]}, {}, pl.DataFrame())
    assert "The largest fifth delivered" in next(targeting_sections(edition)).findings[0]
    assert not list(targeting_sections(replace(edition, is_public=True)))
