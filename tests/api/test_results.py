import shutil
import subprocess
import sys

import duckdb
import pytest
from support import query

import negawatt
from negawatt.errors import InputError


@pytest.fixture
def lone_file(awkward_study, tmp_path):
    return shutil.copy(awkward_study / "results.duckdb", tmp_path / "sent to me.duckdb")


def test_importing_the_package_loads_no_data_library():
    code = "import sys, negawatt; assert not {'polars', 'duckdb', 'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_lone_file_opens_as_polars_and_pandas_frames(awkward_study, lone_file):
    where = {"event": "Average", "lca": ["=1+1", "*"], "care": 'a"b', "dual": "All"}
    wanted = query(
        awkward_study,
        """FROM ex_post_events WHERE event = 'Average' AND lca IN ('=1+1', '*') AND care = 'a"b' AND dual = 'All'
        ORDER BY lca""",
    )
    with negawatt.open_results(lone_file) as results:
        assert wanted.height == 2
        assert results.polars("ex_post_events", **where).equals(wanted)
        assert results.pandas("ex_post_events", **where)["impact_kw"].tolist() == wanted["impact_kw"].to_list()
        assert results.polars("ex_post_events", lca="x' OR '1'='1").is_empty()
        assert results.sql("SELECT count(*) FROM ex_post_events WHERE lca = ?", ["*"]).item() > 0
        assert (results.simulated, results.complete, results.segments) == (True, True, ["care", "dual"])
        assert (
            "Positive is a reduction" in results.describe("ex_post_events").filter(name="impact_kw")["description"][0]
        )


def test_a_misspelt_name_suggests_the_right_one(awkward_study):
    with negawatt.open_results(awkward_study) as results:
        with pytest.raises(ValueError, match="Try: ex_post_events"):
            results.polars("ex_post_event")
        with pytest.raises(ValueError, match="Try: lca"):
            results.polars("ex_post_events", lcas="All")


def test_a_newer_format_is_refused(lone_file):
    with duckdb.connect(lone_file) as database:
        database.execute("UPDATE study SET format_version = format_version + 1")
    with pytest.raises(InputError, match="Upgrade negawatt"):
        negawatt.open_results(lone_file)


def test_incomplete_results_warn(lone_file):
    with duckdb.connect(lone_file) as database:
        database.execute("UPDATE study SET complete = false")
    with pytest.warns(UserWarning, match="incomplete"):
        negawatt.open_results(lone_file).close()


def test_a_missing_or_damaged_file_is_named(tmp_path):
    with pytest.raises(InputError, match="negawatt run"):
        negawatt.open_results(tmp_path)
    (tmp_path / "results.duckdb").write_text("not a database")
    with pytest.raises(InputError, match="cannot be read"):
        negawatt.open_results(tmp_path)
