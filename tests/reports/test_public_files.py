"""Tries to get the withheld numbers back out of the public files."""

import json
import re
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import polars as pl
import pytest
from forecast_attack import recovered_lcas
from support import edit, query, refresh

from negawatt.reports.edition import read_edition
from negawatt.reports.public import Participants
from negawatt.reports.public_events import public_events
from negawatt.reports.public_groups import ex_post_groups
from negawatt.reports.suppression import Rule
from negawatt.settings.reports import ReportSettings
from negawatt.simulation import nmec
from negawatt.sql import attach

GROUP = ["lca", "care", "dual"]


def public_table(study, name):
    rows = pl.read_csv(study / f"reports/2025/public/tables/{name}.csv", infer_schema_length=None)
    return rows.with_columns(pl.col(pl.String).str.strip_prefix("'"))


def recovered(truth, public, columns, value):
    """The withheld rows whose true value comes out of a least-squares solve over the published totals."""
    cells = truth.filter(pl.col(name) != "All" for name in columns)

    def adds_up(rows):
        same = [
            np.equal.outer(rows[c].to_numpy(), cells[c].to_numpy()) | (rows[c] == "All").to_numpy()[:, None]
            for c in columns
        ]
        return np.all(same, axis=0) * 1.0

    withheld = truth.join(public, columns, "anti")
    assert not withheld.is_empty()
    solution = np.linalg.lstsq(adds_up(public), public[value].to_numpy())[0]
    unknown = adds_up(withheld)
    is_determined = np.abs(unknown - unknown @ np.linalg.pinv(adds_up(public)) @ adds_up(public)).max(axis=1) < 1e-6
    assert (unknown @ solution)[is_determined] == pytest.approx(
        withheld[value].to_numpy()[is_determined], abs=0.005 * truth[value].max()
    )
    return withheld.filter(is_determined)


def as_totals(events):
    """Megawatts that add up across events too: the average, times its events, is their `All`."""
    is_average = pl.col("event") == "Average"
    times = pl.when(is_average).then(events["event"].n_unique() - 1).otherwise(1)
    return events.with_columns(
        pl.col("event").replace("Average", "All"), mw=pl.col("observed_kw") * pl.col("customers") / 1000 * times
    )


def test_no_withheld_ex_post_value_can_be_solved_for(awkward_study):
    truth, columns = as_totals(query(awkward_study, "FROM ex_post_events")), [*GROUP, "event"]
    public = as_totals(public_table(awkward_study, "ex_post_events"))
    assert truth.join(public, columns, "semi")["meters"].min() >= 50
    assert recovered(truth, public, columns, "mw").is_empty()
    assert "North Coast / North Bay" in public["lca"]
    # The same attack works on a file that only leaves out the small groups.
    assert "*" in recovered(truth, truth.filter(pl.col("meters") >= 50), columns, "mw")["lca"]


def test_no_withheld_forecast_can_be_solved_for(awkward_study):
    truth, public = query(awkward_study, "FROM ex_ante_summary"), public_table(awkward_study, "ex_ante_summary")
    day = {"forecast_year": 2026, "month": 8, "scenario": "Utility 1-in-2", "day_type": "Monthly peak"}
    truth, public = truth.filter(**day, level="program"), public.filter(**day)
    program, portfolio = public.filter(level="program"), public.filter(level="portfolio")
    # What the portfolio level takes away is the impact of a group's dually enrolled customers.
    duals = program.join(portfolio, GROUP).select(
        "lca", "care", dual=pl.lit("Yes"), mw=(pl.col("event_impact_mw") - pl.col("event_impact_mw_right")) / 0.8
    )
    known = pl.concat([program.select(*GROUP, mw="event_impact_mw"), duals.filter(pl.col("mw") != 0)])
    assert known.join(program, GROUP, "anti").is_empty()
    assert recovered(truth.rename({"event_impact_mw": "mw"}), known, GROUP, "mw").is_empty()
    assert ("All", "All", "All") in portfolio.select(GROUP).rows()
    assert portfolio.height < program.height


def test_the_public_forecast_is_close_to_the_true_one_and_its_tables_agree(awkward_study):
    key = [*GROUP, "forecast_year", "month", "scenario", "day_type", "level"]
    public = public_table(awkward_study, "ex_ante_summary")
    both = public.join(query(awkward_study, "FROM ex_ante_summary"), key)
    assert both.height == public.height and public["forecast_year"].n_unique() == 11
    for name in ("customers", "reference_mw", "event_impact_mw", "se_kw", "temp_f"):
        assert both[name].to_numpy() == pytest.approx(both[f"{name}_right"].to_numpy(), rel=0.04), name
    day = {"lca": "All", "forecast_year": 2030, "scenario": "Utility 1-in-2", "level": "program"}
    hours = public_table(awkward_study, "ex_ante_slice_of_day").filter(pl.col("hour_ending").is_between(17, 21), **day)
    (mw,) = public.filter(**day, care="All", dual="All", month=8, day_type="Monthly peak")["impact_mw"]
    assert hours["aug_mw"].mean() == pytest.approx(mw, abs=1e-8)


def test_the_years_of_a_business_forecast_give_kern_only_from_the_confidential_total(business_study):
    day = {"month": 8, "day_type": "Monthly peak", "level": "program", "notice": "All"}
    truth = query(business_study, "FROM ex_ante_summary ORDER BY forecast_year, lca").filter(**day)
    public, lcas = public_table(business_study, "ex_ante_summary").filter(**day), truth.filter(pl.col("lca") != "All")
    enrollment = lcas["customers"].round().to_numpy().reshape(11, 3)
    assert public["lca"].to_list() == ["All"] * 11 and lcas["lca"][2] == "Kern"
    for name in ("reference", "impact"):
        true_kw = lcas[f"{name}_kw"][:3]
        assert recovered_lcas(truth.filter(lca="All")[f"{name}_mw"], enrollment, true_kw) == {0, 1, 2}
        assert recovered_lcas(public[f"{name}_mw"], enrollment, true_kw) == set()


def test_the_public_walk_has_no_step_for_the_mix_of_customers_and_ends_on_the_public_forecast(business_study):
    walk = public_table(business_study, "reconciliation")
    assert not {"customer mix", "model fit"} & set(walk["factor"])
    assert walk["impact_mw"][0] + walk["change_mw"].sum() == pytest.approx(walk["impact_mw"][-1])
    assert walk["impact_mw"][-1] in public_table(business_study, "ex_ante_summary")["impact_mw"]


def test_public_quarter_hours_do_not_give_away_a_customer_without_them(business_study):
    def missing_kw(quarters, hours):
        """What is left of an hour's mean load once its quarter hours are taken away."""
        where = {"lca": "All", "notice": "All", "event": "2025-06-17"}
        quarters = quarters.filter(pl.col("interval_starts_at").cast(pl.String).str.contains(" 20:"), **where)
        hour = hours.filter(hour_ending=21, **where)
        assert (quarters["customers"][0], hour["customers"][0]) == (119, 120)
        return 120 * hour["impact_kw"][0] - 119 * quarters["impact_kw"].mean(), hour["impact_kw"][0]

    names = ("interval_impacts", "ex_post_hourly")
    left_kw, mean_kw = missing_kw(*(public_table(business_study, name) for name in names))
    assert left_kw == pytest.approx(mean_kw)
    assert missing_kw(*(query(business_study, f"FROM {name}") for name in names))[0] != pytest.approx(mean_kw)


def test_every_public_table_keeps_to_the_public_groups(awkward_study):
    shown = pl.concat(public_table(awkward_study, name).select(GROUP) for name in ("ex_post_events", "ex_ante_summary"))
    paths = sorted((awkward_study / "reports/2025/public/tables").glob("*.csv"))
    assert {"reconciliation", "ex_ante_slice_of_day", "match_balance", "payment_totals"} <= {p.stem for p in paths}
    for path in paths:
        rows = public_table(awkward_study, path.stem)
        assert not {"meter_id", "example", "message", "file", "meters", "largest_share"} & set(rows.columns)
        rows = rows.with_columns(pl.lit("All").alias(name) for name in GROUP if name not in rows.columns)
        assert rows.join(shown, GROUP, "anti").is_empty(), path.name


def text_of(folder):
    """Everything in the files, with the workbooks unpacked: data sheets, chart caches and all."""
    texts = []
    for path in folder.rglob("*.*"):
        if path.suffix in (".xlsx", ".docx"):
            with zipfile.ZipFile(path) as book:
                texts += [book.read(name).decode() for name in book.namelist() if not name.endswith(".png")]
        else:
            texts.append(path.read_text(encoding="utf-8"))
    return "\n".join(texts)


def test_withheld_numbers_and_meter_ids_are_nowhere_in_the_files(awkward_study):
    def numbers(text):
        return {round(float(each), 9) for each in re.findall(r"\d+\.\d{7,}", text)}

    shown = public_table(awkward_study, "ex_post_events").select(GROUP).unique()
    secrets = set()
    for name in ("ex_post_hourly", "ex_ante_hourly"):
        rows = query(awkward_study, f"FROM {name} WHERE hour_ending = 17")
        # Groups with the same stations have the same forecast per customer, and that is no secret.
        withheld, public = (rows.join(shown, GROUP, how)["reference_kw"].round(9) for how in ("anti", "semi"))
        secrets |= set(withheld) - set(public)
    public, confidential = text_of(awkward_study / "reports/2025/public"), text_of(awkward_study / "reports/2025")
    assert len(secrets & numbers(confidential)) > 0.9 * len(secrets) > 100
    assert not secrets & numbers(public)
    meters = pl.read_csv(awkward_study / "data/customers.csv")["meter_id"]
    assert not set(re.findall(r"SP\w+", public)) & set(meters)
    assert str(awkward_study) not in confidential


def test_every_shape_in_the_public_report_and_workbook_is_a_public_one(awkward_study):
    folder = awkward_study / "reports/2025/public"
    shown = public_table(awkward_study, "ex_post_hourly")["reference_kw"].to_numpy().reshape(-1, 24)
    figures = json.loads(re.search(r'id="data">(.*?)</script>', (folder / "report.html").read_text())[1])["figures"]
    sheet = openpyxl.load_workbook(folder / "ex_post_table_generator.xlsx", read_only=True)["Shapes"]
    for shapes in (
        [row["reference"] for row in next(each for each in figures if "reference" in each["rows"][0])["rows"]],
        [row[:24] for row in list(sheet.values)[1:]],
    ):
        assert np.sort(shapes, axis=0) == pytest.approx(np.sort(shown, axis=0), rel=1e-4)
    lcas = {row.get("lca", "All") for figure in figures for row in figure["rows"]}
    assert lcas == set(public_table(awkward_study, "ex_post_events")["lca"])


def test_the_average_is_withheld_with_any_one_of_its_events(awkward_study):
    with attach(awkward_study / "results.duckdb") as database:
        edition = read_edition(database, 2025)
    events = edition.tables["ex_post_events"]
    first, whole = events["event"].min(), {"segment_0": "All", "segment_1": "All"}
    assert ex_post_groups(edition, Rule(30)).filter(lca="=1+1", **whole).height == events["event"].n_unique()
    # One LCA is small in one event, so a second is hidden in that event, although it is large throughout.
    is_cut = (pl.col("lca") == "*") & pl.col("event").is_in([first, "Average"])
    cut = events.with_columns(meters=pl.when(is_cut).then(pl.col("meters") // 4).otherwise("meters"))
    shown = ex_post_groups(replace(edition, tables={**edition.tables, "ex_post_events": cut}), Rule(30))
    assert set(events["event"]) - set(shown.filter(lca="=1+1", **whole)["event"]) == {first, "Average"}


def test_an_average_that_holds_a_withheld_event_is_made_of_the_others(awkward_study):
    with attach(awkward_study / "results.duckdb") as database:
        edition = read_edition(database, 2025)
    events = edition.tables["ex_post_events"]
    cut = events.with_columns(meters=pl.when(pl.col("event") == events["event"].min()).then(1).otherwise("meters"))
    tables, left_out = public_events(replace(edition, tables={**edition.tables, "ex_post_events": cut}), Rule(30))
    shown = replace(edition, tables=tables)
    assert left_out == 1
    for name, hour in (("ex_post_events", True), ("ex_post_hourly", pl.col("hour_ending") == 17)):
        *dated, average = shown.whole_program(name).filter(hour).sort("event")["impact_mw"]
        assert len(dated) == 3 and average == pytest.approx(np.mean(dated))


@pytest.mark.parametrize(
    ("is_business", "customers", "wanted"),
    [
        ([False, False], "auto", Rule(100)),
        ([True, True], "auto", Rule(15, 0.15)),
        ([True, False], "auto", Rule(100, 0.15)),
        ([False, False], "business", Rule(15, 0.15)),
    ],
)
def test_the_rule_follows_the_kind_of_customer(is_business, customers, wanted):
    participants = Participants(pl.DataFrame(), pl.DataFrame({"is_business": is_business}))
    assert participants.rule(ReportSettings(customers=customers)) == wanted


def test_a_business_program_keeps_to_the_15_15_rule(business_study):
    truth, public = query(business_study, "FROM ex_post_events"), public_table(business_study, "ex_post_events")
    columns = truth.columns[1 : truth.columns.index("event")]
    shown = truth.join(public, [*columns, "event"], "semi")
    assert shown["meters"].min() >= 15
    assert 15 <= public_table(business_study, "attribute_impacts")["customers"].min() < 100
    assert shown["largest_share"].max() <= 0.15 < truth.filter(pl.col("meters") >= 15)["largest_share"].max()
    assert "fsl_mw" in text_of(business_study / "reports/2025/tables")
    assert "fsl_mw" not in text_of(business_study / "reports/2025/public")
    for event in set(public["event"]) - {"Average"}:
        assert recovered(truth.filter(event=event), public.filter(event=event), columns, "reference_mw").is_empty()


def test_no_withheld_savings_can_be_solved_for(tmp_path):
    nmec.write_study(tmp_path, nmec.Retrofit(participants=40, pool=0, lcas=2))
    settings = (tmp_path / "study.toml").read_text()
    edit(tmp_path / "study.toml", settings[settings.index("[nmec]") :], '[nmec]\nmethod = "towt"\nmax_site_share = 1\n')
    with (tmp_path / "study.toml").open("a") as file:
        file.write("[reports]\nmin_customers = 16\n")
    refresh(tmp_path)
    truth, public = query(tmp_path, "FROM nmec_savings"), public_table(tmp_path, "nmec_savings")
    assert public["customers"].min() >= 15.5
    assert "All" in public["period"]
    assert recovered(truth, public, truth.columns[1 : truth.columns.index("method")], "observed_kwh").is_empty()
    assert "Everyday (NMEC) savings" in (tmp_path / "reports/2025/public/report.html").read_text()
    assert not (tmp_path / "reports/2024/report.html").exists()
