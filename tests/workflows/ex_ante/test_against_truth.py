"""The default forecast against what simulated homes would do on the scenario days.

The model is fitted to the true ex post impacts, so that any miss is its own. `benchmarks/bench_ex_ante.py` runs the
whole pipeline on many seeds.
"""

from copy import copy

import numpy as np
import polars as pl
import pytest
from support import compute, edit_table

from negawatt.simulation import battery, cpp, thermostat
from negawatt.simulation.demo import DEMO
from negawatt.simulation.forecast_inputs import add_forecast_inputs
from negawatt.workflows.steps import Key, Output

SMALL = {"participants": 250, "pool": 0, "lcas": 2}
HOMES = SMALL | {"years": (2025,), "segments": ()}
UP_TO_THE_FORECAST = ("ex_ante_reference", "ex_ante_model", "ex_ante_totals")


class Trial:
    """A simulated study with 1-in-2 and 1-in-10 peak days in every month of one forecast year."""

    def __init__(self, folder, simulator, plan):
        self.folder, self.simulator, self.plan = folder, simulator, plan
        simulator.write_study(folder, plan)
        add_forecast_inputs(folder, "cpp")
        load = "net" if simulator is battery else "delivered"
        (folder / "study.toml").write_text(
            f'[program]\nname = "T"\ntimezone = "America/Los_Angeles"\n[meters]\nload = "{load}"\n'
        )
        peaks = pl.col("scenario").str.starts_with("Utility") & (pl.col("day_type") == "Monthly peak")
        edit_table(folder / "data/scenario_weather.csv", lambda rows: rows.filter(peaks))
        edit_table(folder / "data/enrollment_forecast.csv", lambda rows: rows.filter(year=pl.col("year").min()))
        measured = pl.read_csv(folder / "true_impacts.csv").filter(pl.col("lca") != "All").with_columns(se_kw=0.02)
        self.known = {
            Key("event_impacts", year, lca): Output({"ex_post_hourly": rows})
            for (year, lca), rows in measured.partition_by("program_year", "lca", as_dict=True).items()
        }
        pairs = pl.DataFrame({"date": range(10)})
        self.known |= {Key("comparison_days", year): Output({"pairs": pairs}) for year in set(measured["program_year"])}
        self.known |= compute(folder, "ami_loads", "weather_joins").outputs

    def forecast(self, **settings):
        return compute(self.folder, "ex_ante_totals", only=UP_TO_THE_FORECAST, known=self.known, **settings)

    def as_if_measured(self, change):
        """The same study, with a function applied to each year's and LCA's ex post hours."""
        other = copy(self)
        other.known = {
            key: Output({"ex_post_hourly": change(each.tables["ex_post_hourly"])})
            if key.asset == "event_impacts"
            else each
            for key, each in self.known.items()
        }
        return other

    def beside_truth(self, results, hours):
        """The summary, with `true_kw` over the event and `error` as a share of the true July and August impact."""
        weather = pl.read_csv(self.folder / "data/scenario_weather.csv")
        weather = weather.filter(pl.col("month").is_in(results["ex_ante_summary"]["month"].implode()))
        truth = self.simulator.true_forecast(self.plan, weather, hours).filter(
            pl.col("hour_ending").is_between(hours[0] + 1, hours[1]), lca="All"
        )
        truth = truth.group_by("scenario", "month").agg(true_kw=pl.col("impact_kw").mean())
        rows = results["ex_ante_summary"].filter(level="program").join(truth, ["scenario", "month"])
        peak_kw = pl.col("true_kw").filter(pl.col("month").is_in([7, 8])).mean()
        return rows.with_columns(error=(pl.col("event_impact_kw") - pl.col("true_kw")) / peak_kw)


def summer(rows):
    return rows.filter(pl.col("month").is_in([7, 8]))


def check(results, name):
    return results["checks"].filter(name=name).select("passed", "message").row(0)


@pytest.fixture(scope="module")
def setback(tmp_path_factory):
    return Trial(tmp_path_factory.mktemp("setback"), cpp, cpp.PeakPricing(**HOMES))


def test_summer_events_fade_by_november_and_the_forecast_says_what_rests_on_no_event(setback):
    results = setback.forecast()
    rows = setback.beside_truth(results, (14, 19))
    assert rows.filter(month=11)["error"].abs().max() < 0.1
    # These homes heat too, which a summer's readings cannot show.
    january = rows.filter(month=1)
    assert (january["event_se_kw"] > 3 * summer(rows)["event_se_kw"].max()).all()
    passed, message = check(results, "forecast_within_events")
    assert not passed
    assert "No event fell in January to May and September to December." in message


def test_noise_around_a_steady_impact_does_not_make_hotter_weather_give_less(setback):
    rng = np.random.default_rng(0)
    for _ in range(3):
        noisy = setback.as_if_measured(
            lambda rows: rows.with_columns(
                impact_kw=0.3 * rows["event_share"] + rng.normal(0, 0.1, len(rows)), se_kw=0.1
            )
        )
        kw = dict(noisy.forecast(months=[8])["ex_ante_summary"].select("scenario", "event_impact_kw").rows())
        assert 0.25 < kw["Utility 1-in-2"] <= kw["Utility 1-in-10"] < 0.4


def test_one_hour_of_one_event_is_enough_for_a_forecast_with_no_range_for_single_events(setback):
    first = (
        (pl.col("event") == pl.col("event").min()) & (pl.col("hour_ending") == 15) & (pl.col("lca") == "Greater Fresno")
    )
    results = setback.as_if_measured(lambda rows: rows.filter(first)).forecast(months=[8])
    rows = results["ex_ante_summary"]
    assert rows["event_impact_kw"].min() > 0 and rows["se_kw"].is_finite().all()
    assert rows["single_event_p05"].is_null().all() and rows["single_event_p95"].is_null().all()
    assert not check(results, "enough_events_to_fit")[0]


def test_an_earlier_year_that_gave_twice_as_much_does_not_raise_this_years_forecast(tmp_path):
    trial = Trial(tmp_path, cpp, cpp.PeakPricing(**HOMES | {"years": (2024, 2025), "days": 60}, response="share"))
    doubled = trial.as_if_measured(
        lambda rows: rows.with_columns(pl.col("impact_kw") * (2026 - pl.col("program_year")))
    )
    results = doubled.forecast(months=[7])
    assert trial.beside_truth(results, (14, 19)).filter(program_year=2025)["error"].abs().max() < 0.1
    assert "18 event days" in results["checks"].filter(name="enough_events_to_fit", program_year=2025)["message"][0]


def test_an_afternoon_window_is_said_to_miss_ra_hours(setback):
    passed, message = check(setback.forecast(months=[8]), "event_window_covers_ra")
    assert not passed
    assert "the event is 14:00-19:00 and the RA window is 16:00-21:00" in message


def test_thermostats_follow_the_cooling_load_through_the_year(tmp_path):
    trial = Trial(tmp_path, thermostat, thermostat.Thermostats(**SMALL, lots="none"))
    rows = trial.beside_truth(trial.forecast(), (16, 20))
    assert abs(summer(rows)["error"].mean()) < 0.05
    assert rows["error"].abs().max() < 0.1


def test_homes_that_shed_a_share_of_their_load_still_do_when_the_window_moves(tmp_path):
    trial = Trial(tmp_path, cpp, cpp.PeakPricing(**HOMES, response="share"))
    results = trial.forecast(event_window=[17, 22], months=[7, 8])
    rows = summer(trial.beside_truth(results, (17, 22)))
    assert rows["error"].abs().max() < 0.1
    assert rows["hour_without_events"].all()


def test_one_hour_events_are_not_stretched_to_five_and_the_interval_holds_the_truth(tmp_path):
    trial = Trial(tmp_path, cpp, cpp.PeakPricing(**HOMES, hours=(16, 17)))
    results = trial.forecast(event_window="ra", months=[7, 8])
    rows = trial.beside_truth(results, (16, 21))
    assert abs(rows["error"].mean()) < 0.25
    assert rows.select(pl.col("true_kw").is_between("p05", "p95").all()).item()
    assert "No event ran over 1 hour" in check(results, "forecast_within_events")[1]


def test_a_battery_gives_what_it_was_measured_to_within_its_power_and_energy(tmp_path):
    trial = Trial(tmp_path, battery, battery.BatteryProgram(**SMALL))
    for hours in ((18, 21), (16, 21)):
        rows = trial.beside_truth(trial.forecast(method="battery", event_window=list(hours), months=[7, 8]), hours)
        assert abs(rows["error"].mean()) < 0.15
    limited = trial.forecast(method="battery", event_window="ra", months=[8], battery_kw=1, battery_kwh=2.5)
    kw = limited["ex_ante_hourly"].filter("in_event", level="program", scenario="Utility 1-in-2").sort("hour_ending")
    assert (kw["impact_kw"].max(), kw["impact_kw"].sum()) == pytest.approx((1, 2.5))


def test_the_demos_forecast_is_positive_higher_in_a_hot_year_and_within_its_events(tmp_path):
    trial = Trial(tmp_path, cpp, cpp.PeakPricing(**vars(DEMO) | HOMES))
    results = trial.forecast(months=[6, 7, 8, 9])
    rows = trial.beside_truth(results, (16, 21))
    assert rows["error"].abs().max() < 0.1
    by_weather = rows.pivot("scenario", index="month", values="impact_kw")
    assert (by_weather["Utility 1-in-10"] > by_weather["Utility 1-in-2"]).all() and rows["p05"].min() > 0
    assert results["checks"].filter(pl.col("asset").str.starts_with("ex_ante"))["passed"].all()
    assert rows.select(
        ((pl.col("single_event_p05") < pl.col("p05")) & (pl.col("p95") < pl.col("single_event_p95"))).all()
    ).item()


def test_the_demos_homes_resemble_smartrates():
    """Its Table 5 has 0.20 to 0.26 kW by LCA, and Table 22 a first hour's snapback of up to 0.74 of the last hour."""
    seasons = [cpp.simulate_season(cpp.PeakPricing(**vars(DEMO) | {"pool": 0, "seed": seed})) for seed in range(3)]
    customers = pl.concat(each.customers for each in seasons)
    kw = pl.concat(pl.DataFrame(each.impact_kw.mean(axis=1)) for each in seasons).to_numpy()
    by_lca = {lca: kw[(customers["lca"] == lca).to_numpy(), 16:21].mean() for lca in customers["lca"].unique()}
    assert 0.18 < kw[:, 16:21].mean() < 0.26
    assert by_lca["Greater Bay Area"] < min(by_lca["Greater Fresno"], by_lca["Kern"])
    assert 0 < -kw[:, 21].mean() / kw[:, 20].mean() < 0.74
