"""`negawatt.ex_post` gives what the pipeline does, from frames or paths."""

import doctest
import gc
import re
import shutil
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest
from support import CHECKOUT, refresh

import negawatt
from negawatt.api import fit as fit_module
from negawatt.api import meters, results, study
from negawatt.simulation.forecast_inputs import add_forecast_inputs

pytestmark = pytest.mark.filterwarnings("ignore::negawatt.DataWarning")
SETTINGS = {"timezone": "America/Los_Angeles", "segments": ["care"], "method": "matched_panel", "distance": "euclidean"}


@pytest.fixture(scope="module")
def demo(small_study_template, tmp_path_factory):
    """The small study with a forecast for August, in a folder named as the docstrings expect."""
    folder = shutil.copytree(small_study_template, tmp_path_factory.mktemp("api") / "demo")
    settings = (folder / "study.toml").read_text()
    add_forecast_inputs(folder, "cpp")
    off = "".join(f"{name} = false\n" for name in ("html", "csv", "ex_post_workbook", "ex_ante_workbook"))
    (folder / "study.toml").write_text(f"{settings}[ex_ante]\nmonths = [8]\n[reports]\n{off}")
    refresh(folder)
    return folder


@pytest.fixture(scope="module")
def frames(demo):
    data = demo / "data"
    return {
        "loads": pd.read_parquet(data / "meters"),
        "customers": pd.read_csv(data / "customers.csv", dtype=str),
        "events": pd.read_csv(data / "events.csv", parse_dates=["start", "end"]),
        "weather": pd.concat(map(pd.read_csv, (data / "weather").iterdir())).set_index("timestamp"),
    }


@pytest.fixture(scope="module")
def fit(frames):
    return negawatt.ex_post(**frames, **SETTINGS)


def test_pandas_frames_give_the_pipelines_tables(fit, demo):
    with negawatt.open_results(demo) as published:
        assert fit.events.equals(published.polars("ex_post_events"))
        assert fit.hourly.equals(published.polars("ex_post_hourly"))
        assert fit.table("matches").equals(published.polars("matches"))


def test_the_forecast_equals_the_pipelines(fit, demo):
    enrollment = pl.read_csv(demo / "data/enrollment_forecast.csv")
    forecast = fit.forecast(demo / "data/scenario_weather.csv", enrollment, months=[8])
    with negawatt.open_results(demo) as published:
        assert forecast.hourly.equals(published.polars("ex_ante_hourly"))
    assert "Ex ante impacts in 2026" in forecast.summary()
    assert forecast.plot()._repr_png_().startswith(b"\x89PNG")
    doubled = fit.forecast(
        demo / "data/scenario_weather.csv", enrollment.with_columns(pl.col("customers") * 2), months=[8]
    )
    assert doubled.months["impact_mw"].to_list() == pytest.approx((2 * forecast.months["impact_mw"]).to_list())


def test_a_result_shows_in_a_notebook_and_users_text_stays_text(frames, tmp_path):
    customers = frames["customers"].replace({"Greater Fresno": "<b>&"})
    loads = negawatt.read_meters(frames["loads"], timezone=SETTINGS["timezone"])
    fit = negawatt.ex_post(**frames | {"customers": customers, "loads": loads}, **SETTINGS)
    average = fit.events.filter(program_year=2025, event="Average", lca="<b>&", care="All").row(0, named=True)
    assert f"{average['impact_kw']:.3f}" in fit.summary(lca="<b>&").splitlines()[12]
    assert "&lt;b&gt;&amp;" in fit.summary(lca="<b>&")._repr_html_()
    assert fit._repr_html_().count("<tr>") == 11
    chart = fit.plot(lca="<b>&")
    hours = fit.hourly.filter(program_year=2025, event="Average", lca="<b>&", care="All")
    assert chart.spec["data"]["values"][0]["impact"] == hours["impact_kw"].to_list()
    chart.save(tmp_path / "day.svg")
    assert "&lt;b&gt;&amp;" in (tmp_path / "day.svg").read_text()
    with pytest.raises(ValueError, match="Greater Bay Area"):
        fit.plot(lca="Bay Area")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: {"contrls": 3}, "the arguments: contrls is not a setting. Did you mean controls"),
        (lambda f: {"method": "magic"}, "the arguments: ex_post.method cannot be 'magic'"),
        (lambda f: {"customers": f["customers"].drop(columns="lca")}, "^customers: the column lca is missing"),
        (lambda f: {"weather": "nowhere"}, "^nowhere: there is no such file or folder"),
        (lambda f: {"events": f["events"] - pd.Timedelta(days=4000)}, "^events: no event falls on a date"),
    ],
)
def test_a_problem_names_the_argument_and_the_fix(frames, change, message):
    few = frames | {"loads": frames["loads"].head(5000)}
    with pytest.raises(negawatt.InputError, match=message):
        negawatt.ex_post(**few | SETTINGS | change(frames))


def test_no_copy_of_the_data_outlives_the_result(frames):
    fit = negawatt.ex_post(**frames | {"events": frames["events"].head(1)}, **SETTINGS)
    folder = fit._workspace.root
    assert folder.stat().st_mode & 0o077 == 0
    del fit
    gc.collect()
    assert not folder.exists()


def test_the_library_loads_no_dagster():
    code = "import sys, negawatt; assert 'polars' not in sys.modules; negawatt.ex_post; "
    code += "assert 'dagster' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_examples_in_the_docstrings_run(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    names, runner = {"negawatt": negawatt}, doctest.DocTestRunner()
    for each in (
        meters.read_meters,
        fit_module.ex_post,
        fit_module.ExPostFit.forecast,
        study.Study,
        results.open_results,
    ):
        example = doctest.DocTestParser().get_doctest(each.__doc__, names, each.__name__, None, 0)
        failed, attempted = runner.run(example, clear_globs=False)
        assert (failed, attempted > 0) == (0, True)
        names = example.globs


def test_the_examples_in_the_manual_run(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    names = {}
    for code in re.findall(r"^```python\n(.*?)^```", (CHECKOUT / "docs/how-to/python-api.md").read_text(), re.M | re.S):
        exec(code.replace(', dual="All"', ""), names)
    assert names["forecast"].hourly.height and names["stale"].is_empty()
    assert "largest_event_mw" in [key.path[0] for key in names["defs"].resolve_all_asset_keys()]
