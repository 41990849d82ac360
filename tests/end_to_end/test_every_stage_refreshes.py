"""After any sequence of changes, every stage gives what it would in a run from nothing."""

import os

import polars as pl
import pytest
from changes import KINDS, SETTINGS, Changes, assert_equals_cold
from support import edit_table, refresh

from negawatt.assets.registry import all_stages
from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.simulation.forecast_inputs import add_forecast_inputs

EVERYTHING = SETTINGS | {
    "program": {"segments": ['["care"]', "[]"]},
    "ex_post": {"method": ['"auto"']},
    "customer_regression": {"conservation_months": ["[7]"], "conservation_within": ['"lca"']},
    "settlement": {"baselines": ['["5-in-10"]', '["high-3-of-5"]']},
    "settlement.rebate": {"usd_per_kwh": ["1", "2"]},
    "settlement.bills": {"last_day": ['"07-31"', '"09-30"']},
    "settlement.battery": {"first_day": ['"07-01"']},
    "nmec": {"min_coverage": ["0.05"], "min_month_coverage": ["0"], "bootstrap_draws": ["20"]},
    "targeting": {"attributes": ['["care"]', "[]"]},
    "profiles": {"build": ["true"], "min_accounts": ["5", "8"]},
    "reports": {name: ["false"] for name in ("html", "ex_post_workbook", "ex_ante_workbook", "public")},
}

WITH_NO_CONTROLS = {name: EVERYTHING[name] for name in ("program", "settlement", "reports")} | {
    "ex_post": {"method": ['"customer_regression"']}
}


def write_study_with_every_input(folder):
    write_study(folder, PeakPricing(participants=30, pool=80, lcas=2, days=40, events=4, segments=("care",)))
    add_forecast_inputs(folder, "cpp")
    joins_late = pl.col("enrolled_on").is_not_null() & (pl.int_range(pl.len()) % 3 == 0)
    enrolled_on = pl.when(joins_late).then(pl.lit("2025-01-01")).otherwise("enrolled_on").alias("enrolled_on")
    edit_table(folder / "data/customers.csv", lambda rows: rows.with_columns(enrolled_on, left_on=None))
    julys = pl.read_parquet(folder / "data/meters/*-07.parquet")
    julys.with_columns(channel=pl.lit("battery")).write_parquet(folder / "data/meters/batteries.parquet")


@pytest.mark.parametrize("seed", range(int(os.environ.get("NEGAWATT_TEST_SEEDS", 1))))
def test_every_stage_equals_a_run_from_nothing(tmp_path, seed):
    write_study_with_every_input(study := tmp_path / "study")
    changes, computed = Changes(study, seed), set()

    def run(folder):
        engine = refresh(folder, allow_failures=True)
        assert not [failure.details for failure in engine.failures if failure.details]
        return {key.asset for key in engine.computed}

    changes.add_file()
    kinds = changes.rng.sample(KINDS, len(KINDS))
    for half, settings in enumerate((EVERYTHING, WITH_NO_CONTROLS)):
        changes.choose_from(settings)
        run(study)
        for kind in kinds[half::2]:
            getattr(changes, kind)()
        computed |= run(study)
        assert_equals_cold(study, tmp_path / f"cold{half}", run, kinds)
    assert {all_stages()[name].group for name in computed} == {stage.group for stage in all_stages().values()}
