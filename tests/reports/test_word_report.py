"""The Word report, read back as a document."""

import re
import zipfile
from dataclasses import replace

import docx
import openpyxl
import polars as pl
import pytest
from docx.shared import Pt
from support import query

from negawatt.errors import InputError
from negawatt.reports.blocks import Section, TableBlock, bullet, table
from negawatt.reports.contents import report_contents
from negawatt.reports.edition import read_edition
from negawatt.reports.labels import value_label
from negawatt.reports.plain_words import candidate_name, check_name, for_readers, specification_name
from negawatt.reports.word_report import write_word_report
from negawatt.settings.reports import ReportSettings
from negawatt.sql import attach

WHOLE = "lca = 'All' AND care = 'All' AND dual = 'All'"
CODE_NAME = r"\b[a-z]+\d*_[a-z0-9_]+\b|\bhe\d\d\b|\b[CH]D[HD]\d\d|\b(?:care|dual): "


@pytest.fixture(scope="module")
def confidential(awkward_study):
    return docx.Document(awkward_study / "reports/2025/report.docx")


@pytest.fixture(scope="module")
def public(awkward_study):
    return docx.Document(awkward_study / "reports/2025/public/report.docx")


def edition_of(study):
    with attach(study / "results.duckdb") as database:
        return read_edition(database, 2025)


def texts(element):
    return ["".join(each.xpath(".//w:t/text()")) for each in element.xpath(".//w:p")]


def table_under(document, caption):
    """A table's cells by header."""
    (found,) = [each for each in document.tables if caption in "".join(each._tbl.getprevious().itertext())]
    headers, *rows = [texts(row._tr) for row in found.rows]
    return dict(zip(headers, zip(*rows, strict=True), strict=True))


def assert_shows(cells, values):
    """Each cell is its value, to the digits shown."""
    for cell, value in zip(cells, values, strict=True):
        digits = len(cell.partition(".")[2])
        assert float(cell.replace(",", "").replace("\N{MINUS SIGN}", "-")) == pytest.approx(
            value, abs=0.51 / 10**digits
        )
        assert digits or abs(value) >= 10


def test_ex_post_tables_hold_the_numbers_in_the_results(awkward_study, confidential, public):
    events = query(awkward_study, f"FROM ex_post_events WHERE {WHOLE} ORDER BY event")
    hours = query(awkward_study, f"FROM ex_post_hourly WHERE {WHOLE} AND event = 'Average' ORDER BY hour_ending")
    day = query(awkward_study, f"FROM ex_post_daily WHERE {WHOLE} AND event = 'Average'")
    for document in (confidential, public):
        shown = table_under(document, "The impact of each event")
        for header, column in (("Impact (MW)", "impact_mw"), ("Customers", "customers"), ("Temp. (°F)", "temp_f")):
            assert_shows(shown[header], events[column])
        assert_shows(
            [each.split(" to ")[0] for each in shown["90% interval (MW)"]], events["p05"] * events["customers"] / 1000
        )
        shown = table_under(document, "Hourly loads and impacts in the average event")
        for header, column in (
            ("Hourly impact (MW)", "impact_kw"),
            ("Observed load (MW)", "observed_kw"),
            ("10th", "p10"),
        ):
            assert_shows(shown[header], pl.concat([hours[column], 24 * day[column]]) * day["customers"][0] / 1000)
        assert f"reduced their load by {events['impact_mw'][-1]:.3f} MW" in " ".join(texts(document.element))


def test_forecast_tables_lead_with_the_august_peak_and_hold_its_numbers(awkward_study, confidential):
    where = f"{WHOLE} AND month = 8 AND day_type = 'Monthly peak' AND scenario = 'Utility 1-in-2'"
    years = query(awkward_study, f"FROM ex_ante_summary WHERE {where} ORDER BY forecast_year")
    shown = table_under(confidential, "The August peak day of each year")
    assert_shows(shown["RA window (MW)"], years.filter(level="program")["impact_mw"])
    assert_shows(shown["Event hours (MW)"], years.filter(level="program")["event_impact_mw"])
    assert_shows(shown["Portfolio, RA window (MW)"], years.filter(level="portfolio")["impact_mw"])
    hours = query(
        awkward_study,
        f"FROM ex_ante_hourly WHERE {where} AND forecast_year = 2026 AND level = 'program' ORDER BY hour_ending",
    )
    assert_shows(
        table_under(confidential, "Hourly loads and impacts on the August")["90th"][:24],
        hours["p90"] * hours["customers"] / 1000,
    )
    sheet = openpyxl.load_workbook(awkward_study / "reports/2025/ex_ante_table_generator.xlsx", read_only=True)["Table"]
    assert [cell.value for (cell,) in sheet["B5:B8"]] == ["2026", "August", "Utility 1-in-2", "Monthly peak"]


def test_withheld_groups_keep_their_rows(awkward_study, confidential, public):
    lcas = query(
        awkward_study, "FROM ex_post_events WHERE event = 'Average' AND care = 'All' AND dual = 'All' ORDER BY lca"
    )
    full, shown = (table_under(each, "The average event by group") for each in (confidential, public))
    full, shown = (dict(zip(each["Group"], each["Impact (MW)"], strict=True)) for each in (full, shown))
    assert_shows([full[name.replace("All", "All customers")] for name in lcas["lca"]], lcas["impact_mw"])
    assert (shown["*"], shown["=1+1"]) == ("withheld", "withheld")
    assert shown["North Coast / North Bay"] == full["North Coast / North Bay"]
    assert float(shown["Those withheld, together"]) == pytest.approx(float(full["*"]) + float(full["=1+1"]), rel=0.1)


def test_it_is_built_from_words_own_styles_and_fields(confidential):
    styles = [each.style.name for each in confidential.paragraphs]
    assert styles[0] == "Title" and styles.count("Heading 1") == styles.count("toc 1") > 8
    assert styles.count("Heading 2") == styles.count("toc 2") > 8
    codes = [each.strip() for each in confidential.element.xpath("//w:instrText/text()")]
    assert sum(code.startswith("TOC") for code in codes) == 3
    assert sum(code.startswith("SEQ Figure") for code in codes) == len(confidential.inline_shapes) > 8
    assert sum(code.startswith("SEQ Table") for code in codes) == len(confidential.tables) - 1
    assert set(confidential.element.xpath("//w:hyperlink/@w:anchor")) == set(
        confidential.element.xpath("//w:bookmarkStart/@w:name")
    )
    assert "Confidential" in confidential.sections[0].header.paragraphs[0].text


def test_users_text_stays_text(confidential):
    paragraphs = texts(confidential.element)
    assert paragraphs[0] == "=1+1 <script>window.injected=1</script>"
    assert {"Prepared by: A & B <Analysts>", "Date: April 1, 2026", "Study ID: { PAGE }"} <= set(paragraphs)
    assert "A peak rate. <w:br/> & {{ 7 * 7 }} \ufffd<script>window.injected=1</script>" in paragraphs
    assert "CARE status: </script><script>window.injected=1</script>" in paragraphs
    assert {code.split()[0] for code in confidential.element.xpath("//w:instrText/text()")} == {"TOC", "PAGEREF", "SEQ"}


def test_the_analysts_text_follows_its_year_and_its_audience(confidential, public):
    full, shown = (" ".join(texts(each.element)) for each in (confidential, public))
    assert all("Call events later." in each and "Last year's advice" not in each for each in (full, shown))
    assert all(secret in full and secret not in shown for secret in ("under review", "kiln"))


def test_no_code_name_comes_before_the_appendix_of_settings(confidential, public, business_study):
    page = (business_study / "reports/2025/report.html").read_text()
    page = re.sub("<[^>]*>", " ", page[page.index("<main>") : page.rindex("<section")])
    before, _, settings = " ".join(texts(confidential.element)).rpartition(". Settings")
    assert re.findall(CODE_NAME, " ".join([before, *texts(public.element), page])) == []
    assert re.findall(CODE_NAME, settings)


def test_names_are_spelled_out_whether_known_or_not():
    assert candidate_name("did_ratio_same_day, zscore, shape") == (
        "ratio difference in differences, with a same-day adjustment; standardized distance on hourly load shape"
    )
    assert (candidate_name("new_idea, odd_gap"), check_name("lca_is_fine")) == ("new idea; odd gap", "LCA is fine")
    assert specification_name("LagCDD65 + month") == "the previous day's cooling degree days (65 °F), month"
    assert (
        for_readers("2 stuck_meter in data/a_b.csv. Set ex_post.same_day = false.") == "2 stuck meter in data/a_b.csv."
    )


def test_segments_take_the_users_labels(awkward_study):
    labels = {"care": {"label": "Income", "Yes": "Low income"}, "rate": "Tariff"}
    edition = replace(edition_of(awkward_study), options=ReportSettings(labels=labels))
    pairs = [("care", "Yes"), ("care", "Unknown"), ("rate", "E1"), ("has_ev", "No")]
    assert [value_label(edition, *each) for each in pairs] == [
        "Low income",
        "Income: Unknown",
        "Tariff: E1",
        "Has EV: no",
    ]


def test_an_event_of_part_of_an_hour_has_one_impact_that_of_its_own_minutes(business_study):
    (mw,) = query(
        business_study,
        """SELECT sum(event_share * impact_mw) / sum(event_share) FROM interval_impacts
        WHERE event = '2025-06-17' AND lca = 'All' AND notice = 'All'""",
    ).row(0)
    edition = edition_of(business_study)

    def impacts(edition):
        blocks = [block for section in report_contents(edition).sections for block in section.blocks]
        rows = [dict(zip(b.headers, row, strict=True)) for b in blocks if isinstance(b, TableBlock) for row in b.rows]
        return [
            (row["Hours"], row["Impact (MW)"])
            for row in rows
            if "Jun 17" in row.get("Event", "") and "Impact (MW)" in row
        ]

    assert impacts(edition) == [("19:45\N{EN DASH}20:19 *", f"{mw:.2f}")]
    hourly = replace(
        edition, tables={name: rows for name, rows in edition.tables.items() if name != "interval_impacts"}
    )
    ((hours, diluted),) = impacts(hourly)
    assert hours.endswith("\N{DAGGER}") and float(diluted) < 0.8 * mw
    page = (business_study / "reports/2025/public/report.html").read_text()
    assert re.search(r"Tue Jul 15, 2025</td><td[^>]*>16:00.18:00</td><td[^>]*>withheld", page)


def test_a_template_gives_its_styles_and_header_but_none_of_its_content(awkward_study, tmp_path):
    template = docx.Document()
    template.styles["Heading 1"].font.size = Pt(31)
    for name in ("Caption", "List Bullet"):
        template.styles[name].delete()
    template.sections[0].header.paragraphs[0].text = "Our firm"
    template.add_comment(template.add_paragraph("Old secret").runs, "Old secret")
    template.core_properties.subject = "Old secret"
    template.save(tmp_path / "template.docx")
    edition = edition_of(awkward_study)
    blocks = [bullet("One"), table("Two.", pl.DataFrame({"a": [1]}), {"A": "a"})]
    contents = replace(report_contents(edition), sections=[Section("Only", blocks)])
    write_word_report(edition, contents, tmp_path / "report.docx", tmp_path / "template.docx")
    report = docx.Document(tmp_path / "report.docx")
    assert report.styles["Heading 1"].font.size == Pt(31)
    header = [each.text for each in report.sections[0].header.paragraphs]
    assert header[0] == "Our firm" and header[1].startswith("Confidential")
    assert "Caption" in [each.style.name for each in report.paragraphs]
    with zipfile.ZipFile(tmp_path / "report.docx") as parts:
        assert not [name for name in parts.namelist() if b"Old secret" in parts.read(name)]
    (tmp_path / "template.docx").write_text("Not Word")
    with pytest.raises(InputError, match="not a Word document"):
        write_word_report(edition, contents, tmp_path / "report.docx", tmp_path / "template.docx")
