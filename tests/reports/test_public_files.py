"""Tries to get the withheld numbers back out of the public files."""

import json
import re
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import polars as pl
import pytest
from support import edit, query, refresh

from negawatt.reports.edition import read_edition
from negawatt.reports.public import Participants
from negawatt.reports.public_groups import ex_ante_groups, ex_post_groups
from negawatt.reports.suppression import Rule
from negawatt.settings.reports import ReportSettings
from negawatt.simulation import bip, nmec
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
        withheld[value].to_numpy()[is_determined], abs=0.001 * truth[value].max()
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
    day = {"forecast_year": 2030, "month": 8, "scenario": "Utility 1-in-2", "day_type": "Monthly peak"}
    truth, public = truth.filter(**day, level="program"), public.filter(**day)
    program, portfolio = public.filter(level="program"), public.filter(level="portfolio")
    # What the portfolio level takes away is the impact of a group's dually enrolled customers.
    duals = program.join(portfolio, GROUP).select(
        "lca", "care", dual=pl.lit("Yes"), mw=(pl.col("event_impact_mw") - pl.col("event_impact_mw_right")) / 0.8
    )
    known = pl.concat([program.select(*GROUP, mw="event_impact_mw"), duals.filter(pl.col("mw") != 0)])
    assert known.join(program, GROUP, "anti").is_empty()
    assert recovered(truth.rename({"event_impact_mw": "mw"}), known, GROUP, "mw").is_empty()
    assert portfolio.height < program.height


def test_the_years_of_a_forecast_cannot_be_solved_for_withheld_groups(awkward_study):
    """Each LCA's enrollment is public and grows at its own pace, so a segment's years are equations in its LCAs."""
    day = {"month": 8, "scenario": "Utility 1-in-2", "day_type": "Monthly peak", "level": "program"}
    truth = query(awkward_study, "FROM ex_ante_summary ORDER BY forecast_year").filter(**day)
    lcas = truth.filter(pl.col("lca") != "All", care="All", dual="All")
    enrollment = lcas.pivot("lca", index="forecast_year", values="customers").drop("forecast_year")

    def solved(rows):
        segments = rows.filter(pl.col("lca") == "All", (pl.col("care") != "All") | (pl.col("dual") != "All"))
        for (care, dual), years in segments.sort("forecast_year").partition_by("care", "dual", as_dict=True).items():
            each_mw = np.linalg.lstsq(enrollment.to_numpy(), years["reference_mw"].to_numpy())[0]
            for lca, mw in zip(enrollment.columns, each_mw * enrollment.row(0), strict=True):
                if mw == pytest.approx(truth.filter(lca=lca, care=care, dual=dual)["reference_mw"].first(), rel=1e-6):
                    yield lca, care, dual

    with attach(awkward_study / "results.duckdb") as database:
        edition = read_edition(database, 2025)
    events = edition.tables["ex_post_events"]
    cells = events.filter(pl.col("event") == "Average", *(pl.col(name) != "All" for name in edition.group))
    enrolled = cells.select(*edition.group, is_dual=False)[np.repeat(np.arange(cells.height), cells["meters"])]
    groups = ex_ante_groups(edition, Rule(30), enrolled, ex_post_groups(edition, Rule(30)))
    shown = groups.filter(level="program").rename(edition.segments).select(GROUP)
    assert set(lcas["lca"]) <= set(shown["lca"])
    assert set(solved(truth)) - set(shown.rows())
    assert not set(solved(truth.join(shown, GROUP, "semi"))) - set(shown.rows())
    everything = ex_ante_groups(edition, Rule(1), enrolled, ex_post_groups(edition, Rule(1)))
    assert everything.height == 2 * truth.select(GROUP).n_unique()


def test_every_public_table_keeps_to_the_public_groups(awkward_study):
    shown = public_table(awkward_study, "ex_post_events").select(GROUP).unique()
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
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                texts += [book.read(name).decode() for name in book.namelist()]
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
    for shapes in ([row["reference"] for row in figures[0]["rows"]], [row[:24] for row in list(sheet.values)[1:]]):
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


def test_a_business_program_keeps_to_the_15_15_rule(tmp_path):
    bip.simulate(tmp_path, participants=90)
    edit(tmp_path / "study.toml", "[customer_regression]", "[customer_regression]\nsearch = false")
    refresh(tmp_path)
    truth, public = query(tmp_path, "FROM ex_post_events"), public_table(tmp_path, "ex_post_events")
    columns = truth.columns[1 : truth.columns.index("event")]
    shown = truth.join(public, [*columns, "event"], "semi")
    assert 15 <= shown["meters"].min() < 100
    assert shown["largest_share"].max() <= 0.15 < truth.filter(pl.col("meters") >= 15)["largest_share"].max()
    assert "fsl_mw" in text_of(tmp_path / "reports/2025/tables")
    assert "fsl_mw" not in text_of(tmp_path / "reports/2025/public")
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
