"""The table generators' formulas, as LibreOffice recalculates them."""

import shutil
import subprocess

import numpy as np
import openpyxl
import polars as pl
import pytest
from support import edit, query, refresh, require

EX_POST, EX_ANTE = "ex_post_table_generator.xlsx", "ex_ante_table_generator.xlsx"
SCRIPT = "</script><script>window.injected=1</script>"
PERCENTILES = ["p10", "p30", "p50", "p70", "p90"]
LCA, EACH = "Local capacity area", {"Results": "Per customer (kW)"}


def choose(source, target, choices):
    """Sets drop-downs as a user would. Saving drops every stored result, so what comes back was recalculated."""
    book = openpyxl.load_workbook(source)
    sheet = book["Table"]
    for label, value in choices.items():
        (cell,) = [cell for name, cell in sheet["A5:B20"] if name.value == label]
        (rule,) = [rule for rule in sheet.data_validations.dataValidation if cell.coordinate in rule.sqref]
        name, options = rule.formula1.split("!")
        assert value in [option.value for (option,) in book[name][options.replace("$", "")]]
        cell.value, cell.data_type = value, "s"
    book.save(target)


def table_of(path):
    """The values of the first sheet, without reading the large ones."""
    book, copy = openpyxl.load_workbook(path, data_only=True, read_only=True), openpyxl.Workbook().active
    for row in book["Table"].values:
        copy.append(row)
    book.close()
    return copy


def cells(sheet, where):
    return np.array([[np.nan if cell.value == "n/a" else cell.value for cell in row] for row in sheet[where]], float)


def expected(rows, total):
    loads = rows.select("reference_kw", observed=pl.col("reference_kw") - pl.col("impact_kw"), impact="impact_kw")
    scale = rows["customers"].to_numpy()[:, None] / 1000 if total else 1
    return np.hstack([loads.to_numpy() * scale, rows.select("temp_f"), rows.select(PERCENTILES).to_numpy() * scale])


def assert_same(found, wanted):
    assert np.isfinite(wanted).all()
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-7)


@pytest.fixture(scope="module")
def overnight_study(small_study_template, tmp_path_factory):
    """Two events on one date: one of part of an hour, and one that crosses midnight."""
    folder = shutil.copytree(small_study_template, tmp_path_factory.mktemp("overnight") / "study")
    day = pl.read_csv(folder / "data/events.csv", infer_schema=False)["start"].max()[:10]
    after = np.datetime64(day) + 1
    (folder / "data/events.csv").write_text(f"start,end\n{day} 14:30,{day} 16:00\n{day} 22:00,{after} 02:00\n")
    edit(folder / "study.toml", "[matching]", "[reports]\nhtml = false\n[matching]")
    refresh(folder)
    return folder, day


@pytest.fixture(scope="module")
def recalculated(awkward_study, overnight_study, tmp_path_factory):
    require(shutil.which("soffice"), "LibreOffice is not installed")
    folder, year = tmp_path_factory.mktemp("recalculated"), awkward_study / "reports/2025"
    event = query(awkward_study, "SELECT min(event) FROM ex_post_events").item()
    future = {"Forecast year": "2036", "Month": "July", "Weather scenario": "CAISO 1-in-10", "Level": "portfolio"}
    cases = {
        "star": (year / EX_POST, {"Event": event, LCA: "*", "care": 'a"b'}),
        "formula": (year / EX_POST, {LCA: "=1+1", "care": SCRIPT} | EACH),
        "future": (year / EX_ANTE, future),
        "future_group": (year / EX_ANTE, future | {LCA: "North Coast / North Bay", "dual": "Yes"} | EACH),
        "no_such_day": (year / "public" / EX_ANTE, {"Month": "July", "Day type": "Typical event"}),
        "overnight": (overnight_study[0] / "reports/2025" / EX_POST, {"Event": overnight_study[1]} | EACH),
        "same_post": (year / "public" / EX_POST, {}),
        "same_ante": (year / "public" / EX_ANTE, {}),
    }
    for name, (source, choices) in cases.items():
        choose(source, folder / f"{name}.xlsx", choices)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([*command, *sorted(folder.glob("*.xlsx"))], check=True, capture_output=True, timeout=300)
    return {name: table_of(folder / "out" / f"{name}.xlsx") for name in cases}


@pytest.mark.parametrize(
    ("case", "where", "total"),
    [
        ("star", """event = (SELECT min(event) FROM ex_post_events) AND lca = '*' AND care = 'a"b'""", True),
        ("formula", f"event = 'Average' AND lca = '=1+1' AND care = '{SCRIPT}'", False),
    ],
)
def test_ex_post_drop_downs_give_the_numbers_in_the_results(awkward_study, recalculated, case, where, total):
    sheet, where = recalculated[case], f"WHERE {where} AND dual = 'All'"
    hours = query(awkward_study, f"FROM ex_post_hourly {where} ORDER BY hour_ending")
    wanted = expected(hours, total)
    assert_same(cells(sheet, "E7:M30"), wanted)
    assert_same(cells(sheet, "N7:N30")[:, 0], hours["event_share"].to_numpy())
    daily = wanted.sum(axis=0)
    daily[3] = np.maximum(wanted[:, 3] - 75, 0).sum()
    daily[4:] = 24 * expected(query(awkward_study, f"FROM ex_post_daily {where}"), total)[0, 4:]
    assert_same(cells(sheet, "E33:M33")[0], daily)
    assert_same(cells(sheet, "E36:M36"), expected(query(awkward_study, f"FROM ex_post_events {where}"), total))
    assert (sheet["D36"].value, sheet["G5"].value) == ("Event 14:00-19:00", f"Load impact ({'MW' if total else 'kW'})")


@pytest.mark.parametrize(
    ("case", "group", "total"),
    [
        ("future", "lca = 'All' AND dual = 'All'", True),
        ("future_group", "lca = 'North Coast / North Bay' AND dual = 'Yes'", False),
    ],
)
def test_ex_ante_drop_downs_give_the_numbers_in_the_results(awkward_study, recalculated, case, group, total):
    where = f"""WHERE {group} AND care = 'All' AND forecast_year = 2036 AND month = 7 AND scenario = 'CAISO 1-in-10'
        AND day_type = 'Monthly peak' AND level = 'portfolio'"""
    sheet, hours = recalculated[case], query(awkward_study, f"FROM ex_ante_hourly {where} ORDER BY hour_ending")
    assert_same(cells(sheet, "E7:M30"), expected(hours, total))
    summary = query(awkward_study, f"FROM ex_ante_summary {where}")
    window = expected(summary, total)[0]
    assert_same(cells(sheet, "E37:M37")[0], window)
    spread = (window[4:] - window[2]) / summary["se_kw"][0]
    event = expected(hours.filter("in_event"), total).mean(axis=0)
    assert_same(cells(sheet, "E36:M36")[0], [*event[:4], *(event[2] + spread * summary["event_se_kw"][0])])
    saved = expected(hours, total)[:, 2].sum()
    assert cells(sheet, "I33:M33")[0] == pytest.approx(saved + 24 * spread * summary["day_se_kw"][0], abs=1e-6)
    assert (sheet["D36"].value, sheet["D37"].value) == ("Event 14:00-19:00", "RA window 16:00-21:00")


def test_each_event_of_a_date_has_its_own_row(overnight_study, recalculated):
    folder, day = overnight_study
    where = f"WHERE event = '{day}' AND lca = 'All' AND care = 'All'"
    sheet = recalculated["overnight"]
    assert_same(cells(sheet, "E36:M37"), expected(query(folder, f"FROM ex_post_events {where} ORDER BY starts_at"), 0))
    assert (sheet["D36"].value, sheet["D37"].value) == ("Event 14:30-16:00, clock hours", "Event 22:00-02:00 +1d")
    assert sheet["N21"].value == 0.5


def test_choices_that_match_nothing_show_no_number(recalculated):
    sheet = recalculated["no_such_day"]
    assert sheet["A3"].value.startswith("No forecast for these choices")
    for where in ("E7:N30", "E33:M33", "E36:M37"):
        assert np.isnan(cells(sheet, where)).all()


@pytest.mark.parametrize(("case", "name"), [("same_post", EX_POST), ("same_ante", EX_ANTE)])
def test_stored_values_are_what_the_formulas_give(awkward_study, recalculated, case, name):
    stored = table_of(awkward_study / "reports/2025/public" / name)
    assert np.isfinite(cells(stored, "E7:M30")).all()
    for before, after in zip(stored["A1:N38"], recalculated[case]["A1:N38"], strict=True):
        assert [cell.value or 0 for cell in before] == pytest.approx([cell.value or 0 for cell in after], abs=1e-9)
    assert stored["A1"].value.startswith("=1+1 <script>")
    assert "SIMULATED DATA" in stored["A2"].value
