"""What tests share: running a study, reading its results, and writing small ones by hand."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from negawatt.assets.registry import all_stages, stages_up_to
from negawatt.pipelines.cli import main
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Scope
from negawatt.resources.study import Study
from negawatt.sql import attach

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED_DATA = CHECKOUT.parent / "shared" / "data"
NEGAWATT = [sys.executable, "-m", "negawatt"]


def require(condition, reason):
    """Skips on a user's machine, and fails in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def refresh(folder, *, allow_failures=False, only=None, **scope):
    """Runs the stages without Dagster, which is quicker. `only` names the stages to stop at, before `results`."""
    stages = all_stages() if only is None else stages_up_to(only)
    with Engine(Study.open(folder), stages, Scope(**scope)) as engine:
        engine.refresh()
    assert allow_failures or not engine.failures, [each.details or each.message for each in engine.failures]
    return engine


def ex_post(folder, **options):
    """Runs a study as far as its ex post results."""
    return refresh(folder, only=["program_impacts"], **options)


def query(folder, sql):
    with attach(Path(folder) / "results.duckdb") as database:
        return database.sql(sql).pl()


def cli(*arguments):
    """Runs the command in this process, and gives its exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0


def command(*arguments, **options):
    """Runs the command in a process of its own."""
    return subprocess.run([*NEGAWATT, *map(str, arguments)], capture_output=True, text=True, **options)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def edit_table(path, change):
    """Rewrites a CSV or Parquet file through a function of its frame."""
    if path.suffix == ".csv":
        change(pl.read_csv(path, infer_schema=False)).write_csv(path)
    else:
        change(pl.read_parquet(path)).write_parquet(path)


def long_form(name, ids, first_date, values, column):
    """Rows of `name, timestamp, column` from an `id x day x 24` array, in clock time. NaN is left out."""
    which, day, hour = np.nonzero(~np.isnan(values))
    stamps = np.datetime64(first_date, "us") + (day * 24 + hour).astype("timedelta64[h]")
    return pl.DataFrame({name: pl.Series(ids).gather(which), "timestamp": stamps, column: values[which, day, hour]})


def write_study(folder, customers, readings, weather, events, settings="", program=""):
    """A study from frames, and `events` as CSV text. `program` and `settings` are added to study.toml."""
    for name in ("meters", "weather"):
        (folder / "data" / name).mkdir(parents=True)
    (folder / "study.toml").write_text(
        f'[program]\nname = "Test"\ntimezone = "America/Los_Angeles"\n{program}\n{settings}\n'
    )
    customers.write_csv(folder / "data/customers.csv")
    readings.write_parquet(folder / "data/meters/readings.parquet")
    weather.write_csv(folder / "data/weather/weather.csv")
    (folder / "data/events.csv").write_text(events)
    return folder


def published(folder):
    """Every result table, sorted, but for those that describe the run itself."""
    with attach(Path(folder) / "results.duckdb") as database:
        names = [name for (name,) in database.sql("SHOW TABLES").fetchall() if name not in ("study", "meter_hours")]
        return {name: database.sql(f"FROM {name} ORDER BY ALL").pl() for name in names}


def differing_tables(first, second):
    """The names of the tables that differ between two results of `published`."""
    return sorted(name for name in first.keys() | second.keys() if not first[name].equals(second[name]))
