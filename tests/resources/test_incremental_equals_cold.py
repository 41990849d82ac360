"""After any sequence of changes, an incremental run gives what a run from nothing does, as far as ex post."""

import os

import pytest
from changes import KINDS, Changes, assert_equals_cold
from support import ex_post


@pytest.mark.parametrize("seed", range(int(os.environ.get("NEGAWATT_TEST_SEEDS", 1))))
def test_incremental_results_equal_a_run_from_nothing(csv_study, tmp_path, seed):
    changes = Changes(csv_study, seed)
    kinds = changes.rng.sample(KINDS, len(KINDS))
    for step, kind in enumerate(kinds, 1):
        getattr(changes, kind)()
        compare = step % 8 == 0
        limit = {} if compare else changes.rng.choice([{}, {"lca": "Greater Bay Area"}, None, None])
        if limit is not None:
            ex_post(csv_study, allow_failures=True, **limit)
        if compare:
            cold = tmp_path / f"cold{step}"
            assert_equals_cold(csv_study, cold, lambda folder: ex_post(folder, allow_failures=True), kinds[:step])
