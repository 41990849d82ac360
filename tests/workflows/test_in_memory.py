import pytest
from polars.testing import assert_frame_equal
from support import compute, published

from negawatt.errors import InputError


def test_workflows_give_the_same_tables_in_memory_as_through_the_store(csv_study_template):
    results, stored = compute(csv_study_template), published(csv_study_template)
    assert not stored["ex_post_hourly"].is_empty()
    for name in stored.keys() - {"partitions", "input_files"}:
        assert_frame_equal(results.sql(f"FROM {name} ORDER BY ALL"), stored[name], check_exact=True)


def test_a_run_in_memory_writes_nothing_in_the_study(study_of):
    folder = study_of()
    before = set(folder.rglob("*"))
    assert compute(folder, "ami_loads")["meter_hours"].height == 24
    assert set(folder.rglob("*")) == before


def test_a_problem_in_the_files_is_raised(study_of):
    with pytest.raises(InputError, match="customers"):
        compute(study_of({"customers.csv": None}))
