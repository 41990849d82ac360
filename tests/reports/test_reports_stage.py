import csv
import shutil

import openpyxl
import polars as pl
import pytest
from support import configure, differing_tables, edit, edit_table, published, query, refresh, save

from negawatt.pipelines.cli.report_warnings import show_report_warnings
from negawatt.resources.study import Study

WORKBOOK = "ex_post_table_generator.xlsx"


@pytest.fixture
def study(finished_study_template, tmp_path):
    """For tests that run it anyway."""
    return shutil.copytree(finished_study_template, tmp_path / "study")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("reports/**/*.*")}


def reported_years(engine):
    return [key.year for key in engine.computed if key.asset == "reports"]


def test_the_same_results_give_the_same_files_and_only_lost_ones_are_rewritten(finished_study):
    before = contents(finished_study)
    assert reported_years(refresh(finished_study)) == []
    (finished_study / "reports/2024" / WORKBOOK).unlink()
    assert reported_years(refresh(finished_study)) == [2024]
    assert contents(finished_study) == before


def test_a_new_author_rewrites_only_the_report_and_leaves_the_results_whole(finished_study):
    def written_at():
        return {path: path.stat().st_mtime_ns for path in finished_study.glob("reports/**/*.*")}

    before, tables = written_at(), published(finished_study)
    configure(finished_study, '[reports]\nauthor = "The evaluators"')
    refresh(finished_study)
    assert written_at().keys() == before.keys()
    assert {path.name for path, at in written_at().items() if at != before[path]} == {"report.html", "report.docx"}
    assert "The evaluators" in (finished_study / "reports/2025/report.html").read_text()
    assert differing_tables(tables, published(finished_study)) == ["input_files"]
    assert "The evaluators" in query(finished_study, "SELECT settings FROM study").item()


def test_a_program_under_the_minimum_has_no_public_results(finished_study_template):
    public = finished_study_template / "reports/2025/public"
    assert {path.name for path in public.rglob("*.*")} <= {
        "report.html",
        "report.docx",
        "README.txt",
        "checks.csv",
        "data_issues.csv",
    }
    assert "The program as a whole is such a group." in (public / "report.html").read_text()


def test_switches_remove_their_files_and_a_workbook_with_nothing_to_hide_is_shared(study):
    edit(
        study / "study.toml",
        "[matching]",
        "[reports]\nhtml = false\ncsv = false\nmin_customers = 1\n[matching]",
    )
    refresh(study)
    year = study / "reports/2025"
    assert sorted(year.rglob("*.*")) == [year / WORKBOOK, year / "public" / WORKBOOK]
    assert (year / WORKBOOK).read_bytes() == (year / "public" / WORKBOOK).read_bytes()
    edit(study / "study.toml", "min_customers = 1", "public = false")
    refresh(study)
    assert not (year / "public").exists()


def test_a_version_that_could_be_subtracted_from_the_last_warns_until_that_record_is_deleted(csv_study, capsys):
    def warnings():
        refresh(csv_study, year=2025)
        show_report_warnings(Study.open(csv_study))
        return capsys.readouterr().out

    edit(csv_study / "study.toml", "public = false", "min_customers = 20")
    assert warnings() == ""
    (record,) = csv_study.glob("reports/public_versions/2025/*")
    edit(csv_study / "study.toml", "min_customers = 20", "min_customers = 40")
    assert record.name in warnings()
    assert record.name in warnings()
    record.unlink()
    assert warnings() == ""


def test_the_analysts_text_is_picked_up_and_a_misnamed_file_is_reported(study, capsys):
    configure(study, "[reports]\nword = false\nex_post_workbook = false\npublic = false")
    refresh(study, year=2025)
    save(study / "text/recommendations.md", "Call events later.")
    save(study / "text/recomendations.md", "Lost.")
    assert reported_years(refresh(study, year=2025)) == [2025]
    assert "Call events later." in (study / "reports/2025/report.html").read_text()
    assert "text/recommendations.md" in Study.open(study).watched_files()
    show_report_warnings(Study.open(study))
    assert "leaves out text/recomendations.md" in capsys.readouterr().out


def test_methods_follow_a_setting_that_changes_no_result(study):
    edit(study / "study.toml", "[matching]", "[matching]\nmin_coverage = 0.7499")
    refresh(study)
    assert "0.7499" in (study / "reports/2025/report.html").read_text()


def test_incomplete_results_are_marked_at_the_top_of_every_file(study):
    edit(study / "study.toml", "[matching]", "[reports]\nmin_customers = 10\n[matching]\ncontrols = 3")
    refresh(study, lca=query(study, "SELECT min(lca) FROM matches").item())
    for folder in (study / "reports/2025", study / "reports/2025/public"):
        page = (folder / "report.html").read_text()
        assert "INCOMPLETE, not for filing" in page[: page.index("<main>")]
        assert "INCOMPLETE" in (folder / "tables/README.txt").read_text()
    assert "INCOMPLETE" in openpyxl.load_workbook(study / "reports/2025" / WORKBOOK)["Table"]["A2"].value
    refresh(study)
    assert "INCOMPLETE" not in (study / "reports/2025/report.html").read_text()


def test_an_awkward_segment_column_name_stays_text(small_study):
    name = "=a <b>.c"
    edit_table(small_study / "data/customers.csv", lambda rows: rows.rename({"care": name}))
    edit(small_study / "study.toml", '"care"', f"'{name}'")
    refresh(small_study, year=2025)
    with (small_study / "reports/2025/tables/ex_post_events.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[2] == "'" + name
    cell = openpyxl.load_workbook(small_study / "reports/2025" / WORKBOOK)["Table"]["A7"]
    assert (cell.value, cell.data_type) == (name, "s")


def test_csv_tables_copy_the_results_and_defuse_formulas(awkward_study):
    copy = pl.read_csv(awkward_study / "reports/2025/tables/ex_post_events.csv", infer_schema_length=None)
    truth = query(awkward_study, "FROM ex_post_events ORDER BY lca, care, dual, event")
    assert copy.columns == truth.columns
    assert copy["impact_kw"].to_list() == truth["impact_kw"].to_list()
    assert copy["care"].to_list() == truth["care"].to_list()
    assert set(copy["lca"]) == {"All", "*", "'=1+1", "North Coast / North Bay"}
