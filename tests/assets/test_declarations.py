"""`support.refresh` holds every run in the suite to the assets' declarations. This shows that it can fail."""

from dataclasses import replace

import pytest
from support import assert_as_declared

from negawatt.resources.store import Manifest
from negawatt.workflows.steps import Key

HONEST = Manifest(Key("program_impacts", 2025), "", [(["table", ["event_impacts", 2025, "A"], "sums", {}], "")])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"reads": [(["available", ["payments", 2025, None]], True)]}, "not in its deps"),
        ({"reads": [(["table", ["event_impacts", 2024, "A"], "sums", {}], "")]}, "without AnyYear"),
        ({"tables": {"statements": ""}}, "not in its tables"),
    ],
)
def test_an_undeclared_read_or_table_is_caught(change, words):
    assert_as_declared(HONEST)
    with pytest.raises(AssertionError, match=words):
        assert_as_declared(replace(HONEST, **change))
