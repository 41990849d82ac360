"""What tests share: running a study, reading its results, and writing small ones by hand."""

import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from threadpoolctl import threadpool_limits

from negawatt.assets.registry import all_stages, stages_up_to
from negawatt.dictionary import result_tables
from negawatt.intake.quality.issues import issues_frame
from negawatt.pipelines.cli import main
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Scope
from negawatt.resources.study import Study
from negawatt.sql import identifier, in_memory, read_immutable
from negawatt.workflows.in_memory import Run, Step
from negawatt.workflows.loads import LOAD_TABLES
from negawatt.workflows.meter_hours import meter_hours_sql
from negawatt.workflows.steps import Key

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED_DATA = CHECKOUT.parent / "shared" / "data"
NEGAWATT = [sys.executable, "-m", "negawatt"]
CSV_REPORTS_ONLY = "[reports]\nhtml = false\nex_post_workbook = false\nex_ante_workbook = false\npublic = false"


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
    for key in engine.computed:
        assert_as_declared(engine.current(key))
    return engine


def assert_as_declared(manifest):
    """Dagster draws and backfills from the declarations, so they must cover what a partition really read and wrote."""
    key = manifest.key
    stage = all_stages()[key.asset]
    for source in {Key(*read[1]) for read, _ in manifest.reads if read[0] in ("table", "available")}:
        if source.asset == key.asset:
            continue  # An asset's other partitions, such as its year before, cannot be declared as deps.
        assert source.asset in stage.after, f"{key} reads {source}, which is not in its deps"
        if None not in (key.year, source.year) and key.year != source.year:
            is_edge_of_year = source.asset == "ami_loads" and abs(source.year - key.year) == 1
            assert source.asset in stage.across_years or is_edge_of_year, f"{key} reads {source} without AnyYear"
    undeclared = (manifest.tables.keys() & result_tables().keys()) - {"data_issues", *stage.tables}
    assert not undeclared, f"{key} writes {sorted(undeclared)}, which are not in its tables"


def ex_post(folder, **options):
    """Runs a study as far as its ex post results."""
    return refresh(folder, only=["program_impacts"], **options)


def compute(folder, *assets, only=None, known=None, **ex_ante):
    """A study's result tables, up to some assets (by default all), with no store and nothing written in the folder.

    For tests of numbers. The first error is raised. Tests of staleness, failures or files need `refresh`.
    `known` has outputs by `Key` that are taken as they are, `only` names the assets to compute whether or not they are
    read, and other keywords replace `[ex_ante]` settings.
    """
    stages = stages_up_to(assets) if assets else all_stages()
    steps = {name: Step(s.grain, s.compute, s.applies) for name, s in stages.items() if s.group != "publish"}
    study, scratch = Study.open(folder), tempfile.TemporaryDirectory()
    settings = study.settings()
    settings = settings.model_copy(update={"ex_ante": settings.ex_ante.model_copy(update=ex_ante)})
    run = Run(steps, settings, study.root, Path(scratch.name))
    run.outputs |= known or {}
    with threadpool_limits(1, "blas"):
        outputs = {key: run.output(key) for asset in only or steps for key in run.keys(asset)}
    return Computed(run, outputs, scratch)


_database = cache(in_memory)


class Computed:
    """Tables as `results.duckdb` would hold them: `results["matches"]`, or `results.sql(...)`.

    `outputs` has each partition by its `Key`, with the tables that are not published too.
    """

    def __init__(self, run, outputs, scratch):
        self.outputs, self._run, self._scratch = outputs, run, scratch
        self._database = _database().cursor()
        self._unloaded = {"meter_hours", *result_tables()} - {"study", "partitions", "input_files"}

    def __getitem__(self, table):
        return self.sql(f"FROM {table}")

    def sql(self, sql):
        for name in self._unloaded & set(re.findall(r"\w+", sql)):
            self._load(name)
            self._unloaded.remove(name)
        return self._database.sql(sql).pl()

    def _load(self, name):
        if name == "meter_hours":
            loads = [self._run.database(key) for key in self.outputs if self._has_hours(key)]
            self._database.execute(f"CREATE TEMP VIEW meter_hours AS {meter_hours_sql(loads)}")
            return
        columns = result_tables()[name].columns_for(self._run.settings.program.segments)
        definitions = ", ".join(f"{identifier(column.name)} {column.sql_type}" for column in columns)
        self._database.execute(f"CREATE TEMP TABLE {name} ({definitions})")
        for rows in self._pieces(name):
            if not rows.is_empty():
                self._database.register("piece", rows.fill_nan(None).to_arrow())
                self._database.execute(f"INSERT INTO {name} BY NAME FROM piece")

    def _has_hours(self, key):
        return any(len(self.outputs[key].tables.get(name, ())) for name in LOAD_TABLES)

    def _pieces(self, name):
        for key, output in self.outputs.items():
            if name in output.tables:
                yield output.tables[name]
            if name == "data_issues" and output.issues:
                yield issues_frame(output.issues, key.year, key.lca)
            if name == "checks":
                rows = [(*key, check.name, bool(check.passed), check.message) for check in output.checks]
                yield pl.DataFrame(rows, ["asset", "program_year", "lca", "name", "passed", "message"], orient="row")


def query(study, sql):
    """Queries the results in a study's folder, or those that `compute` gave."""
    if isinstance(study, Computed):
        return study.sql(sql)
    with read_immutable(Path(study) / "results.duckdb") as database:
        return database.sql(sql).pl()


def cli(*arguments):
    """Runs the command in this process, and gives its exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0


def command(*arguments, **options):
    """Runs the command in a process of its own."""
    return subprocess.run([*NEGAWATT, *map(str, arguments)], capture_output=True, text=True, **options)


def configure(folder, text):
    """Adds to study.toml."""
    with (folder / "study.toml").open("a") as file:
        file.write(f"\n{text}\n")


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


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
    with read_immutable(Path(folder) / "results.duckdb") as database:
        names = [name for (name,) in database.sql("SHOW TABLES").fetchall() if name not in ("study", "meter_hours")]
        return {name: database.sql(f"FROM {name} ORDER BY ALL").pl() for name in names}


def differing_tables(first, second):
    """The names of the tables that differ between two results of `published`."""
    return sorted(name for name in first.keys() | second.keys() if not first[name].equals(second[name]))
