"""Random changes to a study, and the comparison of its results with a run from nothing."""

import random
import shutil
from datetime import timedelta

import polars as pl
from support import differing_tables, edit_table, published, query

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
        self.choose_from(SETTINGS, write=False)
        self.waiting = self.study.parent / "waiting"
        self.waiting.mkdir()
        self.delete_file()

    def choose_from(self, settings, write=True):
        """Starts from the first of each setting's values."""
        self.settings = settings
        self.chosen = {section: {key: values[0] for key, values in keys.items()} for section, keys in settings.items()}
        if write:
            self.write_settings()

    def meter_file(self):
        return self.rng.choice(sorted(self.study.glob("data/meters/20??-??.parquet")))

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

    def some_readings(self):
        """A day of one meter, from a month that is there."""
        rows = pl.read_parquet(self.meter_file())
        one = rows.row(self.rng.randrange(rows.height), named=True)
        return rows.filter(pl.col("timestamp").dt.date() == one["timestamp"].date(), meter_id=one["meter_id"])

    def correct(self, rows):
        name = self.rng.choice(["0-corrected", "late", "2024-07 (2)"])
        rows.with_columns(pl.col("kwh") + self.rng.random()).write_csv(
            self.study / f"data/meters/{name}{self.rng.randrange(9)}.csv"
        )

    def correct_one_reading(self):
        self.correct(self.some_readings().head(1))

    def correct_scattered_readings(self):
        self.correct(pl.read_parquet(self.meter_file()).sample(7, seed=self.rng.randrange(99)))

    def correct_quarter_hours(self):
        """A day comes again in quarter hours, and then a few of those, an hour apart. Next time it may go."""
        finer, hours = self.study / "data/meters/finer.csv", self.some_readings()
        if finer.exists():
            finer.unlink()
            return
        quarters = (pl.col("timestamp") + timedelta(minutes=minutes) for minutes in range(0, 60, 15))
        pl.concat(hours.with_columns(at, pl.col("kwh") / 4) for at in quarters).write_csv(finer)
        hours.head(self.rng.randrange(1, 6)).write_csv(self.study / "data/meters/finer-fix.csv")

    def change_setting(self):
        options = [
            (section, key, each) for section, keys in self.settings.items() for key in keys for each in keys[key]
        ]
        section, key, value = self.rng.choice([each for each in options if self.chosen[each[0]][each[1]] != each[2]])
        self.chosen[section][key] = value
        self.write_settings()

    def write_settings(self):
        self.chosen["program"] |= {"name": '"Small"', "timezone": '"America/Los_Angeles"'}
        tables = (
            f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()) for name, keys in self.chosen.items()
        )
        (self.study / "study.toml").write_text("".join(tables))


KINDS = [
    *("add_file", "delete_file", "restate_in_a_new_file", "restate_in_place", "delete_customers", "move_customers"),
    *("delete_event", "exclude_day", "warm_the_weather", "change_setting", "change_setting", "change_setting"),
    *("correct_one_reading", "correct_scattered_readings", "correct_quarter_hours", "correct_quarter_hours"),
]
_ENERGY = "SELECT meter_id, channel, count(*), round(sum(kwh), 6) FROM meter_hours GROUP BY ALL ORDER BY ALL"


def assert_equals_cold(study, cold, run, story):
    """Copies a study's inputs to `cold`, runs them there, and compares every table."""
    run(shutil.copytree(study, cold, ignore=shutil.ignore_patterns(".negawatt", "results.*", "reports")))
    incremental = published(study)
    assert differing_tables(incremental, published(cold)) == [], story
    assert query(study, _ENERGY).equals(query(cold, _ENERGY))
    assert not incremental["ex_post_hourly"].is_empty()
