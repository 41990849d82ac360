import gc
import os
import shutil

import polars as pl
import pytest
from filelock import FileLock
from hypothesis import settings
from support import CSV_REPORTS_ONLY, SHARED_DATA, configure, edit, edit_table, refresh, require, save

from negawatt.pipelines.cli.allocator import reuse_freed_memory
from negawatt.simulation import bip
from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.simulation.forecast_inputs import add_forecast_inputs

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

SMALL = PeakPricing(participants=60, pool=240, years=(2024, 2025), lcas=2, days=40, events=4, segments=("care",))

AWKWARD_LCAS = {"Greater Bay Area": "North Coast / North Bay", "Greater Fresno": "=1+1", "Kern": "*"}
AWKWARD_VALUES = {"Yes": "</script><script>window.injected=1</script>", "No": 'a"b'}
AWKWARD_SETTINGS = """
[ex_post]
method = "matched_panel"
[matching]
distance = "euclidean"
[settlement.bills]
[reports]
min_customers = 50
author = "A & B <Analysts>"
date = 2026-04-01
study_id = "{ PAGE }"
"""

AWKWARD_TEXTS = {
    "program.md": "A **peak** rate. <w:br/> & {{ 7 * 7 }} \x07<script>window.injected=1</script>\n\n# History\n- One",
    "program.confidential.md": "The tariff is under review.",
    "recommendations.md": "Last year's advice.",
    "2025/recommendations.md": "1. Call events later.\n\nMeter SP00000001 ran a kiln.",
}

SLOWEST_FILES = (
    *("test_ui.py", "test_tutorial_and_wheel.py", "test_crashes_and_locks.py", "test_workbooks_in_libreoffice.py"),
    *("test_staleness.py", "test_whole_studies.py", "test_nmec_studies.py", "test_tournament.py"),
    *("test_public_files.py", "test_incremental_equals_cold.py", "test_simulated_savings.py"),
    *("test_every_stage_refreshes.py", "test_word_in_libreoffice.py", "test_dagster_state.py", "test_ex_post.py"),
)
# Their tests each run a study through the store or Dagster, often several times, so they go with tests/end_to_end.
WHOLE_RUN_FILES = (
    *("test_incremental_equals_cold.py", "test_staleness.py", "test_dagster_state.py", "test_automation.py"),
    *("test_commands.py", "test_study.py", "test_whole_studies.py", "test_public_files.py"),
)


def pytest_configure():
    reuse_freed_memory()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the end-to-end tests. Starts the slowest files first, so that no process is left to finish one alone."""
    for item in items:
        if item.path.parent.name == "end_to_end" or item.path.name in WHOLE_RUN_FILES:
            item.add_marker("end_to_end")
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)
    gc.freeze()  # Or every full collection walks all of the libraries that the tests import.


@pytest.fixture(scope="session")
def build_once(tmp_path_factory):
    """`build_once(name, build)` gives a folder that `build(folder)` filled once for all processes. Only read it."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "shared"
    shared.mkdir(exist_ok=True)

    def folder_of(name, build):
        folder, done = shared / name / "study", shared / f"{name}.done"
        with FileLock(shared / f"{name}.lock"):
            if not done.exists():
                shutil.rmtree(folder.parent, ignore_errors=True)  # Another process may have failed halfway.
                folder.parent.mkdir()
                build(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def shared_data():
    require(SHARED_DATA.is_dir(), "the real data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def london(shared_data, tmp_path):
    """A writable copy of the London study."""
    folder = shutil.copytree(shared_data / "london-2013", tmp_path / "london", copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755)
    return folder


def write_small_study(folder):
    write_study(folder, SMALL)
    for optional in folder.glob("data/*"):
        if optional.stem not in ("meters", "weather", "customers", "events"):
            optional.unlink()
    (folder / "study.toml").write_text(
        '[program]\nname = "Small"\ntimezone = "America/Los_Angeles"\nsegments = ["care"]\nsimulated = true\n\n'
        '[ex_post]\nmethod = "matched_panel"\n\n[matching]\ndistance = "euclidean"\n'
    )


@pytest.fixture(scope="session")
def small_study_template(build_once):
    return build_once("small", write_small_study)


@pytest.fixture
def small_study(small_study_template, tmp_path):
    """A simulated study of two years and two LCAs, with a fixed method, not yet run."""
    return shutil.copytree(small_study_template, tmp_path / "study")


@pytest.fixture(scope="session")
def csv_study_template(build_once, small_study_template):
    def build(folder):
        configure(shutil.copytree(small_study_template, folder), CSV_REPORTS_ONLY)
        refresh(folder)

    return build_once("csv", build)


@pytest.fixture
def csv_study(csv_study_template, tmp_path):
    """A copy of the small study, run with CSV tables as its only reports, which makes each later run much quicker.

    It has moved, so its next run publishes `results.duckdb` again.
    """
    return shutil.copytree(csv_study_template, tmp_path / "study")


@pytest.fixture(scope="session")
def finished_study_template(build_once, small_study_template):
    return build_once("finished", lambda folder: refresh(shutil.copytree(small_study_template, folder)))


@pytest.fixture
def finished_study(finished_study_template, tmp_path):
    """The small study, up to date, with every report."""
    folder = shutil.copytree(finished_study_template, tmp_path / "study")
    refresh(folder)
    return folder


def write_awkward_study(folder):
    write_study(folder, PeakPricing(participants=260, pool=390, years=(2025,), days=45, events=4))
    add_forecast_inputs(folder, "cpp")
    meter_id = "SP" + pl.col("meter_id").cast(pl.String)
    for path in (folder / "data/meters").rglob("*.*"):
        edit_table(path, lambda rows: rows.with_columns(meter_id=meter_id))
    dual = pl.when(pl.int_range(pl.len()) % 3 == 0).then(pl.lit("Yes")).otherwise(pl.lit("No"))
    lca = pl.col("lca").replace(AWKWARD_LCAS)
    edit_table(
        folder / "data/customers.csv",
        lambda rows: rows.with_columns(lca, pl.col("care").replace(AWKWARD_VALUES), dual=dual, meter_id=meter_id),
    )
    edit_table(folder / "data/enrollment_forecast.csv", lambda rows: rows.with_columns(lca))
    scenarios = pl.col("scenario").is_in(["Utility 1-in-2", "CAISO 1-in-10"])
    edit_table(folder / "data/scenario_weather.csv", lambda rows: rows.filter(scenarios))
    edit(folder / "study.toml", '"Simulated peak pricing"', "'=1+1 <script>window.injected=1</script>'")
    edit(folder / "study.toml", "[6, 7, 8, 9]", "[7, 8]")
    configure(folder, AWKWARD_SETTINGS)
    for name, text in AWKWARD_TEXTS.items():
        save(folder / "text" / name, text)
    refresh(folder)


@pytest.fixture(scope="session")
def awkward_study(build_once):
    """A finished study with a forecast, awkward names, and one LCA that is too small to publish."""
    return build_once("awkward", write_awkward_study)


@pytest.fixture(scope="session")
def business_study(build_once):
    """A finished interruptible program, in which every LCA and one event are withheld."""

    def build(folder):
        bip.simulate(folder, participants=120)
        add_forecast_inputs(folder, "bip")
        edit_table(folder / "data/scenario_weather.csv", lambda rows: rows.filter(scenario="Utility 1-in-2"))
        edit(folder / "study.toml", "[customer_regression]", "[customer_regression]\nsearch = false")
        edit(folder / "study.toml", "[ex_ante]", "[ex_ante]\nmonths = [8]")
        configure(folder, "[reports]\nword = false")
        refresh(folder)

    return build_once("business", build)


@pytest.fixture
def study_of(tmp_path):
    """Writes a tiny study. Files given, by their place under `data/`, replace or add to its own; None removes one."""

    def write(files=None, settings="", folder="study"):
        day = [f"2019-07-25 {hour:02}:00" for hour in range(24)]
        own = {
            "customers.csv": "meter_id,lca,station_id,enrolled_on\n007,Kern,S,2019-01-01\n",
            "events.csv": "start,end\n2019-07-25 14:00,2019-07-25 19:00\n",
            "meters/a.csv": "meter_id,timestamp,kwh\n" + "".join(f"007,{at},{n}.5\n" for n, at in enumerate(day)),
            "weather/a.csv": "station_id,timestamp,temp_f\n" + "".join(f"S,{at},80\n" for at in day),
        }
        for name, content in (own | (files or {})).items():
            if content is not None:
                save(tmp_path / folder / "data" / name, content)
        save(tmp_path / folder / "study.toml", f'[program]\nname = "T"\ntimezone = "America/Los_Angeles"\n{settings}')
        return tmp_path / folder

    return write
