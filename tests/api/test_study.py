import polars as pl
import pytest
from support import edit, edit_table

import negawatt


def test_check_lists_errors_without_raising(small_study):
    edit(small_study / "data/customers.csv", "GREATER-FRESNO-1", "ATLANTIS")
    report = negawatt.Study(small_study).check()
    assert not report
    assert "ATLANTIS" in report.errors[0].cause
    assert "ATLANTIS" in report._repr_html_()


def test_run_says_what_it_computed_and_raises_for_what_it_could_not(finished_study):
    study = negawatt.Study(finished_study)
    assert study.run().computed.is_empty()
    edit(finished_study / "study.toml", "[ex_post]", '[reports]\nhtml = false\n[ex_post]\nerrors = "constant"')
    assert set(study.status().filter(state="stale")["asset"]) >= {"event_impacts", "results"}
    computed = study.run(year=2025, lca="Greater Fresno").computed
    assert computed.filter(asset="event_impacts").rows() == [("event_impacts", 2025, "Greater Fresno")]

    no_pool = (pl.col("lca") != "Greater Fresno") | pl.col("enrolled_on").is_not_null()
    edit_table(finished_study / "data/customers.csv", lambda rows: rows.filter(no_pool))
    with pytest.raises(negawatt.InputError, match=r"matched_controls 2025 Greater Fresno .* blank enrolled_on"):
        study.run(year=2025, lca="Greater Fresno")


def test_a_folder_that_is_no_study_is_a_clear_error(tmp_path):
    with pytest.raises(negawatt.InputError, match="negawatt init"):
        negawatt.Study(tmp_path)
