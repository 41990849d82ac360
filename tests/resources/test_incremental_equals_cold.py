"""After any sequence of changes, an incremental run gives what a run from nothing does."""

import os
import random
import shutil

import polars as pl
import pytest
from support import differing_tables, edit_table, ex_post, published, query

SETTINGS = {
    "program": {"segments": ['["care"]', '["care", "tou"]', "[]"], "first_month": ["1", "7"]},
    "ex_post": {
        "errors": ['"scaled"', '"constant"'],
        "nearest_days": ["10", "6"],
        "method": ['"matched_panel"', '"auto"'],
    },
    "matching": {"distance": ['"euclidean"', '"mahalanobis"'], "controls": ["5", "3"]},
    "meters": {"timestamps": ['"start"', '"end"']},
}


class Changes:
    """Each method makes one random change to the study."""

    def __init__(self, study, seed):
        self.study, self.rng = study, random.Random(seed)
        self.chosen = {section: {key: values[0] for key, values in keys.items()} for section, keys in SETTINGS.items()}
        self.waiting = self.study.parent / "waiting"
        self.waiting.mkdir()
        self.delete_file()

    def meter_file(self):
        return self.rng.choice(sorted(self.study.glob("data/meters/*")))

    def some_customers(self):
        return pl.int_range(pl.len()) % 9 == self.rng.randrange(9)

    def add_file(self):
        for path in sorted(self.waiting.iterdir())[:1]:
            path.rename(self.study / "data/meters" / path.name)

    def delete_file(self):
        path = self.meter_file()
        path.rename(self.waiting / path.name)

    def restate_in_a_new_file(self):
        rows = pl.read_parquet(self.meter_file())
        first = self.rng.randrange(rows.height)
        rows = rows.slice(max(first - 500, 0), 500).with_columns(pl.col("kwh") + self.rng.random())
        rows.write_parquet(self.study / f"data/meters/{self.rng.choice('0z')}{self.rng.randrange(99)}.parquet")

    def restate_in_place(self):
        row = self.rng.randrange(400)
        edit_table(
            self.meter_file(), lambda rows: rows.with_columns(kwh=pl.col("kwh") + (pl.int_range(pl.len()) == row))
        )

    def delete_customers(self):
        edit_table(self.study / "data/customers.csv", lambda rows: rows.filter(~self.some_customers()))

    def move_customers(self):
        moved = pl.when(self.some_customers()).then(pl.lit(self.rng.choice(["Greater Fresno", "New | LCA"])))
        edit_table(self.study / "data/customers.csv", lambda rows: rows.with_columns(lca=moved.otherwise("lca")))

    def delete_event(self):
        edit_table(
            self.study / "data/events.csv", lambda rows: rows.sample(rows.height - 1, seed=self.rng.randrange(99))
        )

    def exclude_day(self):
        day = f"{self.rng.choice([2024, 2025])}-07-{self.rng.randrange(10, 20)}"
        (self.study / "data/excluded_days.csv").write_text(f"date,care\n{day},{self.rng.choice(['', 'Yes'])}\n")

    def warm_the_weather(self):
        path = self.rng.choice(sorted(self.study.glob("data/weather/*")))
        edit_table(path, lambda rows: rows.with_columns(pl.col("temp_f").cast(float) + self.rng.random()))

    def change_setting(self):
        section = self.rng.choice(sorted(SETTINGS))
        key = self.rng.choice(sorted(SETTINGS[section]))
        self.chosen[section][key] = self.rng.choice(
            [each for each in SETTINGS[section][key] if each != self.chosen[section][key]]
        )
        self.chosen["program"] |= {"name": '"Small"', "timezone": '"America/Los_Angeles"'}
        tables = (
            f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()) for name, keys in self.chosen.items()
        )
        (self.study / "study.toml").write_text("".join(tables))


KINDS = [
    *("add_file", "delete_file", "restate_in_a_new_file", "restate_in_place", "delete_customers", "move_customers"),
    *("delete_event", "exclude_day", "warm_the_weather", "change_setting", "change_setting", "change_setting"),
]
ENERGY = "SELECT meter_id, count(*), round(sum(kwh), 6) FROM meter_hours GROUP BY ALL ORDER BY ALL"


@pytest.mark.parametrize("seed", range(int(os.environ.get("NEGAWATT_TEST_SEEDS", 1))))
def test_incremental_results_equal_a_run_from_nothing(csv_study, tmp_path, seed):
    changes = Changes(csv_study, seed)
    kinds = changes.rng.sample(KINDS, len(KINDS))
    for step, kind in enumerate(kinds, 1):
        getattr(changes, kind)()
        compare = step % 6 == 0
        limit = {} if compare else changes.rng.choice([{}, {"lca": "Greater Bay Area"}, None])
        if limit is not None:
            ex_post(csv_study, allow_failures=True, **limit)
        if compare:
            derived = shutil.ignore_patterns(".negawatt", "results.*", "reports")
            cold = shutil.copytree(csv_study, tmp_path / f"cold{step}", ignore=derived)
            ex_post(cold, allow_failures=True)
            incremental = published(csv_study)
            assert differing_tables(incremental, published(cold)) == [], kinds[:step]
            assert query(csv_study, ENERGY).equals(query(cold, ENERGY))
            assert not incremental["ex_post_hourly"].is_empty()
